"""Networks, differentiable physics, the Lightning module and its callbacks."""

"""Learned and exact DC security-constrained optimal power flow."""

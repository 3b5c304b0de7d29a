"""A table of instances, answered in chunks on any number of workers, and what is made of it."""

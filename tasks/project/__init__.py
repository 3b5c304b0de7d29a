"""A project folder: its parameters, presets and workspace."""

"""Finds plugins, and turns presets, TOML files and settings into validated components."""

"""Sweeps: a file is expanded into cells, whose seeds run in chunks that are stored one by one."""

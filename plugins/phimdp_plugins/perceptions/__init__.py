"""Perceptions: what to look at."""

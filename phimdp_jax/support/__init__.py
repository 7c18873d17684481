"""Errors, limits, reading text, atomic writes and escaping. No JAX."""

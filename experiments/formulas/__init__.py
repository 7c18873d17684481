"""Benchmarks of the formulas that `auto` learns."""

"""Tunes the numbers of any rules against what they earn in a simulator."""

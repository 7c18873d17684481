"""Advice from a log: recover the operator's rule, and leave it only on evidence."""

"""What a user takes away: the machine, its file, shrinking, rules and pictures. No JAX."""

"""What a user takes away: the controller, its files, shrinking, rules and pictures. No JAX."""

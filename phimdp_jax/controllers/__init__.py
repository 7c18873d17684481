"""What a user takes away: the controller, its files, rules and pictures. No JAX."""

"""Ways of learning, whose candidates race in trials."""

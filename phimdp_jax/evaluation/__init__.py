"""What a controller earns: exactly on a model, or from sampled steps."""

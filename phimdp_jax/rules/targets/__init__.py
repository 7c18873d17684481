"""A back end for each target: Python, which the runner uses too, C and JAX."""

"""What plugins implement, in a file per kind.

Methods that take JAX arrays are pure and written for one seed; the framework batches them.
"""

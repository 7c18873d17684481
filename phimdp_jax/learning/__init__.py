"""The gather-and-fit loop, stepping in `jit` and on the host, and batches of seeds."""

"""Compiling, kept programs, devices, threads and workers. It knows nothing of agents."""

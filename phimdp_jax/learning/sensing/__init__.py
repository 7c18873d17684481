"""Learning behind a perception, one seed at a time on the host."""

"""The values that components pass to each other, and the algorithms that all of them use."""

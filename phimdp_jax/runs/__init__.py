"""`run` and `fit`, the run folder and its rows."""

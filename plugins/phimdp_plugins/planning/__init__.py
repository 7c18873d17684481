"""Planning on a POMDP: from a model and some beliefs to a finite-state controller."""

"""Whether `fit` does as well as an operator who follows a rule, and says so truthfully."""

"""The rule language: its tree, parser, printer and checks, and a back end for each target."""

"""How well `auto` learns problems with discrete observations."""

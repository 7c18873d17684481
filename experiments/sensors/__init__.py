"""How well `auto` learns from sensors, beside PPO and a tree with no memory."""

"""`auto` on all of POPGym's Easy tasks with discrete actions."""

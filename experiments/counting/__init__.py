"""Tasks that need totals, timers or a record for each action."""

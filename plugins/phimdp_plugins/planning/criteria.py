"""How controllers are valued and compared, by planners and by the portfolio agent alike."""

CONTINUING_DISCOUNT = 0.98  # far-sighted enough for long detours; the repair checks the gain
EPISODIC_DISCOUNT = 0.99  # the solvers' default too, so that all returns compare
INDISTINCT = 0.25
"""Values this many standard errors apart count as equal, and the smaller controller is preferred.

It is well under 1 because two controllers are compared on the same data, whose errors they share.
"""

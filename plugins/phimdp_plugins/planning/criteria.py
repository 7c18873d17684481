"""How controllers are valued and compared, by planners and by the portfolio agent alike."""

from phimdp_jax import Spec

CONTINUING_DISCOUNT = 0.98  # far-sighted enough for long detours; the repair checks the gain
CODING_WEIGHT = 0.6  # hidden counts say less about parameters than the seen ones that are priced
INDISTINCT = 0.25
"""Values this many standard errors apart count as equal, and the smaller controller is preferred.

It is well under 1 because two controllers are compared on the same data, whose errors they share.
"""


def planning_discount(spec: Spec) -> float:
    return spec.episodic_discount if spec.episodic else CONTINUING_DISCOUNT

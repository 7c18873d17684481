"""U-Tree, of McCallum (1996).

Every step is stored in a leaf of a tree, whose nodes each test one past observation or action. A
leaf is split when further distinctions, its fringe, separate the returns of its steps. U-Tree
leaves much to its implementer, and these are the choices made here:

- Value iteration runs once a round, not one sweep a step, so the test sees settled values.
- A fringe node is compared with the rest of its leaf, action by action. The samples are then
  disjoint, and a change of policy does not look like a change of state.
- P-values are multiplied by the number of comparisons, and a leaf is tested again only once it has
  grown. Thousands of tests would otherwise split on noise.
- Returns are rounded, since the test is blind to scale.
- The shallowest passing fringe wins, and among those the most recent, as in Veness et al. (2011).
- A split is on a whole observation or action, and never on a reward. Veness et al. split on bits.
- An action never taken in a leaf is tried first while learning, and avoided in evaluation.
"""

import dataclasses

import phimdp_jax as phi
from phimdp_plugins.agents.baseline import Baseline


@dataclasses.dataclass(frozen=True, kw_only=True)
class UTree(Baseline):
    """Split a tree of stored steps wherever a Kolmogorov-Smirnov test tells their returns apart."""

    history: int = phi.setting(5, "Steps back that a distinction can reach.", ge=0, le=32)
    fringe_depth: int = phi.setting(2, "Distinctions that are tried together.", ge=1, le=3)
    significance: float = phi.setting(
        0.001, "The chance that one test of a leaf splits it for nothing.", gt=0, lt=1
    )
    resolution: float = phi.setting(
        0.01, "Returns are tested in steps of this share of the range of rewards.", ge=0, le=1
    )
    test_every: int = phi.setting(100, "Steps between rounds of planning and testing.", ge=1)
    discount: float = phi.setting(0.95, "The discount per step.", ge=0, lt=1)
    max_states: int = phi.setting(100_000, "Leaves past which a run stops.", ge=1)

    def new_learner(self, spec: phi.Spec, seed: int) -> phi.Learner:
        from phimdp_plugins.agents.u_tree.learner import UTreeLearner

        return UTreeLearner(self, spec, seed)

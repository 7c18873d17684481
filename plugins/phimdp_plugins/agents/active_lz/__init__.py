"""Active LZ, of Farias, Moallemi, Van Roy and Weissman (2010).

The history is cut into phrases, each ending at the first context that is new. There the agent acts
at random, and backs values up along the phrase. It departs from the publication in these ways:

- The reward is part of the percept, since it is unknown. A context never reached is worth 0.
- Exploration decays geometrically. The decay of the proof is far too slow to show in a run.
- In evaluation, a context that is not in the tree still ends the phrase, with a random action.
"""

import dataclasses

import phimdp_jax as phi
from phimdp_plugins.agents.baseline import Baseline


@dataclasses.dataclass(frozen=True, kw_only=True)
class ActiveLZ(Baseline):
    """Parse the history into Lempel-Ziv phrases, and act on the values of their tree."""

    discount: float = phi.setting(0.99, "The discount per step.", ge=0, lt=1)
    max_reward_levels: int = phi.setting(16, "Rewards told apart.", ge=2, le=1_024)

    def new_learner(self, spec: phi.Spec, seed: int) -> phi.Learner:
        from phimdp_plugins.agents.active_lz.learner import LzLearner

        return LzLearner(self, spec, seed)

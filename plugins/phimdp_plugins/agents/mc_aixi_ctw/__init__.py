"""MC-AIXI(FAC-CTW), of Veness, Ng, Hutter, Uther and Silver (2011).

In their notation, `depth` is D, `horizon` is m and `ucb_weight` is C, for returns that are scaled
to the unit interval. These are the choices made here:

- The sampler "posterior" draws one suffix tree for each simulation. "revert" is their way, which
  updates the mixture and undoes that. Futures have the same law, and the first writes nothing.
- A reward is coded as the number of its level, so it need not be whole, and takes fewer bits.
- A bit is 0, and is not learned, wherever a 1 would spell no symbol.
- Episodic tasks add a bit to the percept, for termination.
- The search tree is cleared at each step. Keeping a subtree is optional for them.
- The default C is from short trials on the ΦMDP paper's domains, as they do not list theirs.
"""

import dataclasses
from typing import Literal

import phimdp_jax as phi
from phimdp_plugins.agents.baseline import Baseline

MAX_SEARCH_CELLS = 20_000_000  # simulations x actions


@dataclasses.dataclass(frozen=True, kw_only=True)
class McAixiCtw(Baseline):
    """Predict with a Bayesian mixture of context trees, and plan each step by ρUCT."""

    depth: int = phi.setting(32, "Bits of history that a context can span.", ge=0, le=1_024)
    horizon: int = phi.setting(5, "Steps that a simulation looks ahead.", ge=1, le=1_000)
    simulations: int = phi.setting(500, "Simulations per planned step while learning.", ge=1)
    evaluation_simulations: int = phi.setting(500, "The same while being evaluated.", ge=1)
    ucb_weight: float = phi.setting(0.7, "C, the weight of the search's UCB bonus.", gt=0)
    sampler: Literal["posterior", "revert"] = phi.setting(
        "posterior",
        "Simulate in one tree drawn from the posterior, or by update and revert: equal in law.",
    )
    max_reward_levels: int = phi.setting(16, "Rewards told apart.", ge=2, le=1_024)
    max_nodes: int = phi.setting(
        50_000_000, "Context nodes, of 28 bytes each, past which a run stops.", ge=1, le=2**31 - 1
    )

    def check(self, spec: phi.Spec) -> None:
        super().check(spec)
        simulations = max(self.simulations, self.evaluation_simulations)
        if simulations * spec.num_actions > MAX_SEARCH_CELLS:
            raise phi.InputError(
                f"{simulations:,} simulations of {spec.num_actions} actions are too many:"
                f" their product must be at most {MAX_SEARCH_CELLS:,}"
            )

    def new_learner(self, spec: phi.Spec, seed: int) -> phi.Learner:
        from phimdp_plugins.agents.mc_aixi_ctw.learner import AixiLearner

        return AixiLearner(self, spec, seed)

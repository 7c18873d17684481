"""A controller while the portfolio compares it with others, all in one shape."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

import phimdp_jax as phi
from phimdp_plugins.agents.portfolio.aligning import Shape

KEPT_CONTEXT = 24  # the depth of `auto`'s trees; what is kept between fits needs a fixed shape


class Contender(NamedTuple):
    automaton: phi.Automaton
    actions: Array  # [S] int32; -1 leaves a state to the solver

    def to_keep(self) -> "Contender":
        """For the next fit. If its states' contexts are too long to keep, they go unnamed."""
        contexts = jnp.asarray(self.automaton.contexts)
        kept = jnp.where(jnp.all(contexts[:, KEPT_CONTEXT:] < 0), contexts[:, :KEPT_CONTEXT], -1)
        return self._replace(automaton=dataclasses.replace(self.automaton, contexts=kept))

    def policy(
        self, spec: phi.Spec, history: phi.History, source: Array, model: phi.LatentModel | None
    ) -> phi.Policy:
        pairs = self.automaton.replay(history)[0] * spec.num_actions + history.actions
        visits = history.tally(self.actions.size * spec.num_actions, lambda pair: pair, pairs)
        next_state = jnp.int32(self.automaton.next_state)
        return phi.Policy(
            automaton=dataclasses.replace(self.automaton, next_state=next_state),
            actions=self.actions,
            visits=visits.reshape(-1, spec.num_actions),
            source=source,
            model=model,
        )


def no_contender(shape: Shape) -> Contender:
    """Zeros, shaped like the result of `to_keep`."""
    spec, zeros = shape.spec, jnp.zeros(shape.spec.num_observations, jnp.int32)
    automaton = phi.Automaton(
        start=zeros, next_state=jnp.tile(zeros, (1, spec.num_actions, 1)), num_states=jnp.int32(1)
    )
    automaton = shape._replace(context_length=KEPT_CONTEXT).automaton(automaton)
    return Contender(automaton, jnp.zeros(shape.states, jnp.int32))

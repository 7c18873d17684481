"""Small problems and controllers made at random."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

import phimdp_jax as phi

ACTIONS, OBSERVATIONS, REWARDS = ("a", "b"), ("x", "y", "z"), (-1.0, 0.5, 2.0)


@dataclasses.dataclass(frozen=True)
class RandomWorld(phi.ModelEnvironment):
    """With one outcome per action, its chains are cycles: periodic, and often several."""

    seed: int = 0
    states: int = 6
    branches: int = 2
    ending: float = 0.0

    labels = ACTIONS, OBSERVATIONS

    def build_model(self):
        rng = np.random.default_rng(self.seed)

        def deal(count):
            chances = rng.dirichlet(np.full(count, 4))
            return [(p, rng.integers(self.states), rng.integers(3)) for p in chances]

        def outcomes(state, action):
            return [
                (*entry, rng.choice(REWARDS), rng.random() < self.ending)
                for entry in deal(self.branches)
            ]

        return phi.Model.from_rules(self.states, 2, deal(4), outcomes)


def random_controller(seed, states=5, rewards=None):
    rng = np.random.default_rng(seed)
    return phi.Controller(
        actions=ACTIONS,
        observations=OBSERVATIONS,
        rewards=rewards,
        start=rng.integers(states, size=3),
        policy=rng.integers(2, size=states),
        next_state=rng.integers(states, size=(states, 2, 3 * len(rewards or [0]))),
        support=rng.integers(100, size=states),
    )


@dataclasses.dataclass(frozen=True)
class Ring(phi.ModelEnvironment):
    """A ball goes round, and now and then turns back. The reward is for naming its direction.

    Its cell is seen, as every `spacing`-th observation. Only the last two show the direction.
    """

    cells: int = 150
    spacing: int = 1
    turning: float = 0.05
    ending: float = 0.0

    @property
    def labels(self):
        return ACTIONS, tuple(f"o{index}" for index in range(self.cells * self.spacing))

    def build_model(self):
        def outcomes(state, action):
            cell, last = divmod(state, 2)
            return [
                (chance * share, 2 * after + way, after * self.spacing, float(action == way), ends)
                for way, chance in ((last, 1 - self.turning), (1 - last, self.turning))
                for after in [(cell + 2 * way - 1) % self.cells]
                for ends, share in ((False, 1 - self.ending), (True, self.ending))
                if share
            ]

        states = 2 * self.cells
        start = [(1 / states, state, state // 2 * self.spacing) for state in range(states)]
        return phi.Model.from_rules(states, 2, start, outcomes)


@dataclasses.dataclass(frozen=True)
class OnHost(phi.Environment):
    world: phi.ModelEnvironment

    spec = property(lambda self: self.world.spec)
    model = property(lambda self: self.world.model)

    def open(self, seed):
        return self.world.open(seed)


class _MeanRewards(phi.MapSpace):
    def first(self):
        return ()

    def automaton(self, _):
        start = jnp.zeros(self.spec.num_observations, jnp.int32)
        next_state = jnp.tile(start, (1, self.spec.num_actions, 1))
        return phi.Automaton(start=start, next_state=next_state, num_states=jnp.int32(1))

    def memory(self):
        return self.counts(()).mean_rewards[0]


@dataclasses.dataclass(frozen=True)
class BestOnAverage(phi.PlanningMap):
    """Its model is each action's mean reward."""

    def capacity(self, spec):
        return 1

    def first_memory(self, spec, history):
        return jnp.zeros(spec.num_actions, jnp.float32)

    def space(self, spec, history, cost, key):
        return _MeanRewards(spec, history, cost)

    def plans(self, spec, history, memory):
        automaton = _MeanRewards(spec, history, None).automaton(())
        both = jax.tree.map(lambda x: jnp.stack([x, x]), automaton)
        actions = jnp.int32(jnp.stack([memory.argmax(), memory.argmin()]))[:, None]
        return phi.Plans(both, actions, memory.max())

    def value(self, spec, memory, automaton, actions):
        return memory[actions[automaton.start[0]]]

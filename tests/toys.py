"""Small problems and controllers made at random."""

import dataclasses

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

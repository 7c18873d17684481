"""Problems that are drawn at random, each with the behaviour that is logged in it."""

import dataclasses
import random
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Row = dict[str, Any]
Actor = Callable[[Any, float | None], int]
"""From an observation and the last reward, which is None as an episode starts, to an action."""
FOLLOWERS = 4  # the states that can follow a state


@dataclasses.dataclass
class World:
    """A Markov chain with actions. Rewards are 0 or 1."""

    followers: np.ndarray  # [S, K]
    moves: np.ndarray  # [S, A, K]: the chance of each follower
    pays: np.ndarray  # [S, A]: the chance of a reward
    habits: np.ndarray  # [S, A]: the chance that the logged behaviour takes each action
    ends: np.ndarray | None = None  # [S, A]: the chance that the episode terminates
    pays_at_end: bool = False  # only an episode's last step can pay
    stops: tuple[int, int] | None = None  # the range of the lengths at which a record stops
    has_gauges: bool = False  # a state shows as one noisy gauge among three of noise

    def steps(self, actor: Actor | None, seed: int) -> Iterator[Row]:
        """For ever. With no actor, the logged behaviour acts. The luck is the same for all."""
        luck, whim = random.Random(seed), random.Random(seed + 1)
        moves, habits = (table.cumsum(-1).tolist() for table in (self.moves, self.habits))
        for episode in range(2**62):
            state, reward = luck.randrange(len(self.pays)), None
            for _ in range(luck.randint(*self.stops) if self.stops else 2**62):
                seen = self._shown(state, luck)
                if actor is None:
                    (action,) = whim.choices(range(len(habits[0])), cum_weights=habits[state])
                else:
                    action = actor(seen, reward)
                ended = self.ends is not None and bool(luck.random() < self.ends[state, action])
                can_pay = ended or not self.pays_at_end
                reward = float(luck.random() < self.pays[state, action] and can_pay)
                row = {"episode": episode, "action": str(action), "reward": reward}
                yield row | {"seen": seen, "terminated": ended}
                if ended:
                    break
                (state,) = luck.choices(self.followers[state], cum_weights=moves[state][action])

    def _shown(self, state: int, luck: random.Random) -> Any:
        if not self.has_gauges:
            return f"s{state}"
        return {f"gauge{k}": luck.gauss(state * (k == 2), 0.4 if k == 2 else 1) for k in range(4)}


def _drawn(rng: np.random.Generator, states: int, actions: int, habit: float) -> World:
    """The logged behaviour has a habit in each state, which is good but seldom the best."""
    followers = np.array([rng.choice(states, FOLLOWERS, replace=False) for _ in range(states)])
    usual = rng.dirichlet(np.full(FOLLOWERS, 2), (states, 1))
    moves = (usual + rng.dirichlet(np.ones(FOLLOWERS), (states, actions))) / 2
    pays = rng.uniform(0.3, 0.7, (states, 1)) + rng.normal(0, 0.1, (states, actions))
    favourite = (pays + rng.normal(0, 0.1, pays.shape)).argmax(1)
    habits = habit * np.eye(actions)[favourite] + (1 - habit) / actions
    return World(followers, moves, pays.clip(0.02, 0.98), habits)


def rare_actions(rng: np.random.Generator) -> World:
    world = _drawn(rng, 5, 25, 0.85)
    return dataclasses.replace(world, ends=np.full(world.pays.shape, 0.4), pays_at_end=True)


def many_observations(rng: np.random.Generator) -> World:
    world = _drawn(rng, 700, 25, 0.8)
    return dataclasses.replace(world, ends=np.full(world.pays.shape, 0.12), pays_at_end=True)


def outside_stops(rng: np.random.Generator) -> World:
    return dataclasses.replace(_drawn(rng, 5, 3, 0.5), stops=(5, 120))


def unequal_lengths(rng: np.random.Generator) -> World:
    world = _drawn(rng, 5, 3, 0.5)
    return dataclasses.replace(world, ends=rng.uniform(0.01, 0.15, world.pays.shape))


def sensors(rng: np.random.Generator) -> World:
    return dataclasses.replace(_drawn(rng, 4, 3, 0.0), has_gauges=True)


# By kind: how it is drawn, the rows that its logs have in turn, and the number of logs.
KINDS = {
    "25 actions, most of them rare": (rare_actions, (1_000, 5_000), 30),
    "700 observations and 25 actions": (many_observations, (10_000, 20_000), 10),
    "records that stop after 5 to 120 steps": (outside_stops, (1_000, 5_000), 30),
    "episodes of unequal length": (unequal_lengths, (1_000, 5_000), 30),
    "4 sensor columns, 3 of them noise": (sensors, (2_000, 5_000), 30),
}

"""The agents that are compared, and the tasks that they are compared on."""

from typing import Any, NamedTuple

from experiments.quality.generated import Delivery, NoisyMaze
from experiments.quality.rock_sample import RockSample

FIRST_SEED = 1_000  # `auto` is developed on lower seeds


class Variant(NamedTuple):
    preset: str
    settings: dict[str, Any]


AGENTS = {name: Variant(name, {}) for name in ("auto", "paper", "u-tree")}
ABLATIONS = {
    "no-latent": Variant("auto", {"agent.maps.latent": False}),
    "no-cues": Variant("auto", {"agent.maps.cues": False}),
    "no-reward-tree": Variant("auto", {"agent.maps.rewards": False}),
    "no-observation-tree": Variant("auto", {"agent.maps.observations": False}),
    "no-judge": Variant("auto", {"agent.judge": False}),
}
VARIANTS = AGENTS | ABLATIONS


class Task(NamedTuple):
    """A score of `low` is a share of 0, and one of `best` a share of 1."""

    env: Any  # as for `run`; a file's name is looked for in the folders that the command is given
    steps: tuple[int, ...]  # where it is scored
    best: float | None  # None: from the planner on the true model
    low: float | None = 0  # None: the best fixed action's gain, from the model
    seeds: int = 4
    settings: tuple[tuple[str, Any], ...] = ()
    metric: str | None = None  # a column of the results; by default the one that `run` prints


# From Cassandra's collection: (the best fixed action's gain, the best known gain). The second is
# what point-based planning on the true model earns in simulation.
_SUITE = {
    "hallway": (0.001, 0.0642),
    "hallway2": (0.0008, 0.0365),
    "tiger-grid": (0, 0.1295),
    "4x5x2.95": (0, 0.1185),
    "query.s3": (3.336, 5.497),
    "milos-aaai97": (2, 11.29),
    "4x4.95": (0, 0.195),
    "marking": (0.3333, 0.4001),
    "network": (-20, 19.64),
    "bridge-repair": (-258.6, -242.8),
    "stand-tiger.95": (0, 3.927),
    "paint.95": (0, 0.1702),
    "cheng.D4-1": (5.653, 6.915),
}
SUITE = {
    name: Task(f"{name}.pomdp", (50_000, 200_000), best, low)
    for name, (low, best) in _SUITE.items()
}

_PAPER_STEPS = (5_000, 10_000)
SMALL = {
    "tiger": Task("tiger", _PAPER_STEPS, 1.083789, seeds=16),
    "grid4x4": Task("grid4x4", _PAPER_STEPS, 15 / 62, seeds=16),
    "cheese-maze": Task("cheese-maze", _PAPER_STEPS, 67 / 43, seeds=16),
    "kuhn-poker": Task("kuhn-poker", _PAPER_STEPS, 1 / 18, seeds=16),
    "tiger.95": Task("tiger.95.POMDP", (20_000,), 1.0838, seeds=16),
    "cheese.95": Task("cheese.95.POMDP", (20_000,), 0.1887, seeds=16),
    "4x3.95": Task("4x3.95.POMDP", (20_000,), 0.1148, seeds=16),
    "1d": Task("1d.POMDP", (20_000,), 1 / 3, seeds=16),
    "t-maze": Task("t-maze", (50_000,), 4 / 12, seeds=16),
    "t-maze-50": Task("t-maze", (200_000,), 4 / 52, settings=(("env.corridor", 50),)),
    "extended-tiger": Task("extended-tiger", (200_000,), 4.77937, seeds=16),
}

# Scored by the sampled return of an episode. FrozenLake's best is that of value iteration on its
# table, within its limit of 100 steps.
EPISODIC = {
    "heavenhell": Task("heavenhell.POMDP", (200_000,), 1, metric="episode_return"),
    "RepeatFirstEasy": Task("gym:popgym:popgym-RepeatFirstEasy-v0", (100_000,), 1),
    "RepeatFirstHard": Task("gym:popgym:popgym-RepeatFirstHard-v0", (200_000,), 1),
    "RepeatPreviousEasy": Task("gym:popgym:popgym-RepeatPreviousEasy-v0", (100_000,), 1),
    "CliffWalking": Task("gym:CliffWalking-v1", (50_000,), -13),
    "FrozenLake": Task("gym:FrozenLake-v1", (50_000,), 0.744),
}

_DRAWN = {
    "maze-25": NoisyMaze(cells=25, layout=1),
    "maze-50": NoisyMaze(cells=50, layout=3),
    "maze-50-mirrored": NoisyMaze(cells=50, layout=11, symmetry="mirror"),
    "maze-50-turned": NoisyMaze(cells=50, layout=12, symmetry="turn"),
    "delivery-9": Delivery(cells=9, customers=2, layout=4),
}
GENERATED = {name: Task(env, (50_000, 200_000), None, None) for name, env in _DRAWN.items()}


def _minigrid(name: str, *steps: int) -> Task:
    view = (("env.observation_keys", "image"),)
    return Task(f"gym:minigrid:MiniGrid-{name}-v0", steps, 1, settings=view)


# The bests of the models are SARSOP's discounted returns, and MiniGrid pays at most 1.
LARGE = {
    "MemoryS7": _minigrid("MemoryS7", 100_000),
    "MemoryS11": _minigrid("MemoryS11", 100_000, 500_000),
    "DoorKey-5x5": _minigrid("DoorKey-5x5", 100_000, 500_000),
    "tag-avoid": Task("tag-avoid.pomdp", (100_000, 500_000), -6),
    "RockSample(7,8)": Task(RockSample(), (100_000, 200_000), 21),
    "hallway2-long": SUITE["hallway2"]._replace(steps=(500_000, 1_000_000)),
}
TASKS = SUITE | SMALL | EPISODIC | GENERATED | LARGE

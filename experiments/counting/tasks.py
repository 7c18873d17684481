"""The tasks, and the rules that each is compared with."""

import functools

import phimdp_jax as phi
from experiments.counting.chores import CHORES
from experiments.tasks import Task, score, tuned

EPISODES = 500  # of a score: a bandit's returns vary widely

# What each asks for, its steps, and the best return that others quote for it.
POPGYM = {
    "MultiarmedBanditEasy": ("what each of 10 arms paid", 100_000, "0.63"),
    "MultiarmedBanditMedium": ("20 arms", 100_000, ""),
    "MultiarmedBanditHard": ("30 arms", 100_000, ""),
    "BattleshipEasy": ("which of 64 squares were shot at", 100_000, ""),
    "CountRecallEasy": ("two running counts", 200_000, "0.51 to 0.67"),
    "ConcentrationEasy": ("where 52 cards lie", 200_000, "about 0.8"),
    "RepeatFirstEasy": ("one early symbol", 200_000, "1"),
    "RepeatPreviousEasy": ("the symbol 4 steps back", 200_000, "1"),
    "PositionOnlyCartPoleEasy": ("speeds, from positions", 200_000, "1"),
    "NoisyPositionOnlyCartPoleEasy": ("speeds, from noisy positions", 200_000, "0.995"),
    "VelocityOnlyCartpoleEasy": ("positions, from speeds", 200_000, ""),
    "HigherLowerEasy": ("which cards are gone", 200_000, "0.53"),
    "AutoencodeEasy": ("a sequence of 52 cards", 200_000, "about 0.52"),
    "MineSweeperEasy": ("what 16 squares showed", 200_000, "0.69 to 0.91"),
    "LabyrinthExploreEasy": ("the cells visited in a new maze", 200_000, ""),
    "LabyrinthEscapeEasy": ("the dead ends of a new maze", 200_000, ""),
}


def random_play(task: Task) -> phi.Controller:
    return _blind(task)[0]


def blind_play(task: Task) -> phi.Controller:
    """Random play or a constant action, whichever earns most."""
    return max(_blind(task), key=functools.partial(score, task))


def _blind(task: Task) -> list[phi.Controller]:
    labels = [*map(phi.Evidence.quoted, task.environment().spec.actions)]
    texts = (f"actions {', '.join(labels)}\ndo {x}" for x in ("best random()", *labels))
    return [*map(phi.Controller.from_rules, texts)]


GAMES = {
    name: Task(
        f"popgym:popgym-{name}-v0",
        steps,
        rivals={"random play": random_play},
        episodes=EPISODES // (5 if "Labyrinth" in name else 1),  # theirs are long and slow
    )
    for name, (_, steps, _) in POPGYM.items()
}
EVERYDAY = {
    name: Task(
        f"chores/{chore.__name__}-v0",
        100_000,
        rivals={"blind play": blind_play, "a tuned rule": functools.partial(tuned, chore.rule)},
        episodes=EPISODES,
    )
    for name, chore in CHORES.items()
}
TASKS = GAMES | EVERYDAY

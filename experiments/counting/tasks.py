"""The tasks, and the rules that each is compared with."""

import functools

import phimdp_jax as phi
from experiments.counting.chores import CHORES
from experiments.tasks import Task, score, tuned

EPISODES = 500  # of a score: a bandit's returns vary widely

# Its steps, the best return that others quote for it, and what there is to remember.
POPGYM = {
    "MultiarmedBanditEasy": (100_000, "0.63"),  # what each of 10 arms paid
    "MultiarmedBanditMedium": (100_000, ""),  # 20 arms
    "MultiarmedBanditHard": (100_000, ""),  # 30 arms
    "BattleshipEasy": (100_000, ""),  # which of 64 squares were shot at
    "CountRecallEasy": (200_000, "0.51 to 0.67"),  # two running counts
    "ConcentrationEasy": (200_000, "about 0.8"),  # where 52 cards lie
    "RepeatFirstEasy": (200_000, "1"),  # one early symbol
    "RepeatPreviousEasy": (200_000, "1"),  # the symbol 4 steps back
    "PositionOnlyCartPoleEasy": (200_000, "1"),  # speeds, from positions
    "NoisyPositionOnlyCartPoleEasy": (200_000, "0.995"),  # speeds, from noisy positions
    "VelocityOnlyCartpoleEasy": (200_000, ""),  # positions, from speeds
    "HigherLowerEasy": (200_000, "0.53"),  # which cards are gone
    "AutoencodeEasy": (200_000, "about 0.52"),  # a sequence of 52 cards
    "MineSweeperEasy": (200_000, "0.69 to 0.91"),  # what 16 squares showed
    "LabyrinthExploreEasy": (200_000, ""),  # the cells visited in a new maze
    "LabyrinthEscapeEasy": (200_000, ""),  # the dead ends of a new maze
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
    for name, (steps, _) in POPGYM.items()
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

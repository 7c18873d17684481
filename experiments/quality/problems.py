"""The problems with discrete observations, and the scores that their shares run between."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import phimdp_jax as phi
from experiments.quality.generated import Delivery, NoisyMaze
from phimdp_jax.evaluation.yardsticks import best_fixed_action, planned_values


class Problem(NamedTuple):
    env: Any  # as for `run`; a file's name is looked for in the folders that the command is given
    ends: tuple[float, float] | None  # the scores whose shares are 0 and 1; None: from the model
    fields: dict[str, Any] = {}  # noqa: RUF012 - it is never changed

    def environment(self, folders: list[Path]) -> phi.Environment:
        if not str(self.env).endswith(".pomdp"):
            return phi.make_environment(self.env, **self.fields)
        paths = [folder / self.env for folder in folders if (folder / self.env).exists()]
        if not paths:
            raise SystemExit(f"No folder of --pomdp-files has {self.env}.")
        return phi.make_environment(paths[0])

    def shares(self, env: phi.Environment, scores: list[float]) -> list[float]:
        low, best = self.ends or (best_fixed_action(env)[1], planned_values(env).gain)  # type: ignore[index]
        assert best is not None
        return [round((score - low) / (best - low), 4) for score in scores]


def parser_for(about: str, names: Any) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=about.partition("\n")[0])
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(names))
    parser.add_argument("--pomdp-files", nargs="+", type=Path, default=[], metavar="DIR")
    return parser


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
_DRAWN = {
    "maze-50-mirrored": NoisyMaze(cells=50, layout=11, symmetry="mirror"),
    "maze-50-turned": NoisyMaze(cells=50, layout=12, symmetry="turn"),
    "delivery-9": Delivery(cells=9, customers=2, layout=4),
}
PROBLEMS = {
    **{name: Problem(f"{name}.pomdp", ends) for name, ends in _SUITE.items()},
    **{name: Problem(env, None) for name, env in _DRAWN.items()},
    **{
        name: Problem(f"gym:minigrid:MiniGrid-{name}-v0", (0, 1), {"observation_keys": "image"})
        for name in ("MemoryS7", "DoorKey-5x5")
    },
}

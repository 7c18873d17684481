"""Times commands of this checkout and of another installation in turn, to see what a change did.

python -m experiments.speed.against OTHER/bin/python "tiger --preset auto --seeds 8" ...

Each argument after the first holds the arguments of one `phimdp run`. Every round starts with an
empty cache of compiled code, and then runs the command again.
"""

import argparse
import os
import shlex
import sys
import tempfile
from collections import defaultdict

import numpy as np

from experiments.command_cost import measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("other", help="the Python of the other installation")
    parser.add_argument("commands", nargs="+")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--warm-runs", type=int, default=1, help="in each round")
    options = parser.parse_args()
    for command in options.commands:
        costs = defaultdict(list)
        for python in [options.other, sys.executable] * options.rounds:
            with tempfile.TemporaryDirectory() as cache:
                os.environ["XDG_CACHE_HOME"] = cache
                for number, kind in enumerate(["cold"] + ["warm"] * options.warm_runs):
                    run = ("run", *shlex.split(command), "--out", f"{cache}/{number}")
                    cost = measure(*run, python=python)
                    costs[kind, python].append(cost)
        for kind in dict.fromkeys(kind for kind, _ in costs):
            old, new = (np.median(costs[kind, p], axis=0) for p in (options.other, sys.executable))
            parts = zip(("s of CPU", "MB", "s"), old, new, strict=True)
            changes = (f"{a:,.1f} -> {b:,.1f} {unit} ({a / b:.2f} ×)" for unit, a, b in parts)
            print(f"{command}, {kind}: {'; '.join(changes)}", flush=True)


if __name__ == "__main__":
    main()

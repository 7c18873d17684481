"""Times whole `phimdp run` commands on Tiger, and redraws their table in docs/results.md."""

import os
import tempfile
from collections import defaultdict
from statistics import median

from experiments.command_cost import measure
from experiments.pages import RESULTS_PAGE, refill, table

CASES = (("paper", 16), ("paper", 1_024), ("auto", 16))  # presets and seeds
STEPS, ROUNDS = 10_000, 3


def main() -> None:
    """The cases take turns, so that a slow spell of the machine is spread over them all."""
    costs = defaultdict(list)
    for preset, seeds in CASES * ROUNDS:
        with tempfile.TemporaryDirectory() as scratch:
            env = os.environ | {"XDG_CACHE_HOME": scratch}
            for cache in ("empty", "warm"):
                options = (f"--preset={preset}", f"--seeds={seeds}", f"--steps={STEPS}")
                cost = measure("run", "tiger", *options, f"--out={scratch}/{cache}", env=env)
                costs[preset, seeds, cache].append(cost.seconds)
    rows = [
        [f"`{preset}`", f"{seeds:,}"]
        + [f"{median(costs[preset, seeds, cache]):.1f} s" for cache in ("empty", "warm")]
        for preset, seeds in CASES
    ]
    print(text := table(("Preset", "Seeds", "First run", "Later runs"), rows))
    refill(RESULTS_PAGE, {"speed": text})


if __name__ == "__main__":
    main()

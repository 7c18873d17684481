"""Learns with `auto` as the command does, and notes the time of each fit.

python -m experiments.rival.auto_worker ENV STEPS SEED

It prints one JSON list: the [steps, seconds since the process began, gain] of each fit.
"""

import gc
import json
import sys
import time


def main(env: str, steps: int, seed: int) -> None:
    started, times = time.perf_counter(), []
    gc.set_threshold(2_000_000)
    from phimdp_jax.cli.runtime import configure_jax

    configure_jax()
    from phimdp_jax.learning.schedule import fit_times
    from phimdp_jax.learning.seeds import run_batch
    from phimdp_jax.runs.running import set_up

    def note(_: float) -> None:
        times.append(time.perf_counter() - started)

    setup = set_up(env, "auto")
    fits = fit_times(setup.agent, steps)  # type: ignore[arg-type]
    (result,) = run_batch(setup.env, setup.agent, [seed], steps, report_at=fits, progress=note)
    print(json.dumps(list(zip(fits, times, (row["gain"] for row in result.rows), strict=True))))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))

"""Learns with `auto` as the command does, one seed at a time, and notes the time of each fit.

python -m experiments.rival.auto_worker ENV STEPS SEED...

It prints one JSON object: the seconds of start-up, and each seed's [steps, seconds, gain].
"""

import gc
import json
import sys
import time


def main(env: str, steps: int, seeds: list[int]) -> None:
    started = time.perf_counter()
    gc.set_threshold(2_000_000)
    from phimdp_jax.cli.runtime import configure_jax

    configure_jax()
    from phimdp_jax.learning.batches import Batch
    from phimdp_jax.learning.loop import fit_times
    from phimdp_jax.learning.seeds import run_batch
    from phimdp_jax.runs.running import set_up

    setup = set_up(env, "auto")
    Batch(setup.env, setup.agent, [0], steps, 1).compile()  # type: ignore[arg-type]
    start_up, fits = time.perf_counter() - started, fit_times(setup.agent, steps)  # type: ignore[arg-type]

    def curve(seed: int) -> list[tuple[int, float, float]]:
        start, times = time.perf_counter(), []

        def note(_: float) -> None:
            times.append(time.perf_counter() - start)

        (result,) = run_batch(setup.env, setup.agent, [seed], steps, report_at=fits, progress=note)
        return list(zip(fits, times, (row["gain"] for row in result.rows), strict=True))

    print(json.dumps({"start_up": start_up, "runs": [*map(curve, seeds)]}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), [*map(int, sys.argv[3:])])

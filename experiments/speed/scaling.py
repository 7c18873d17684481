"""Warm time and peak memory when one size is ten times larger, each in a process of its own."""

import dataclasses
import re
from pathlib import Path
from typing import NamedTuple

import phimdp_jax as phi
from experiments.speed.timing import seconds


@dataclasses.dataclass(frozen=True)
class PaddedTiger(phi.ModelEnvironment):
    """Tiger with equally likely copies of each observation and each hidden state."""

    sounds: int = 1
    rooms: int = 1
    silent: int = 0  # more observations, which never appear

    @property
    def labels(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        observations = tuple(map(str, range(3 * self.sounds + self.silent)))
        return phi.make_environment("tiger").spec.actions, observations

    def build_model(self) -> phi.Model:
        tiger = phi.make_environment("tiger").model
        assert tiger is not None
        copies = [(room, sound) for room in range(self.rooms) for sound in range(self.sounds)]

        def entries(row: int) -> list[tuple[float, int, int, float]]:
            return [
                (
                    tiger.probability[e] / len(copies),
                    tiger.next_state[e] + 2 * room,
                    tiger.observation[e] + 3 * sound,
                    tiger.reward[e],
                )
                for e in range(tiger.offsets[row], tiger.offsets[row + 1])
                for room, sound in copies
            ]

        start = [entry[:3] for entry in entries(tiger.start_row)]
        return phi.Model.from_rules(2 * self.rooms, 3, start, lambda s, a: entries(s % 2 * 3 + a))


class Case(NamedTuple):
    preset: str = "paper"
    seeds: int = 32
    steps: int = 10_000
    sounds: int = 1
    rooms: int = 1
    silent: int = 0
    max_states: int | None = None


CASES = {
    "`paper`, 32 seeds": Case(),
    "`paper`, 10 × the steps": Case(steps=100_000),
    "`paper`, 10 × the seeds": Case(seeds=320),
    "`paper`, 10 × the observations": Case(sounds=10),
    "`paper`, 10 × the observations, the new ones never seen": Case(silent=27),
    "`paper`, 10 × the hidden states": Case(rooms=10),
    "`paper`, 10 × the map's most states": Case(max_states=1_280),
}


def measure(case: Case) -> tuple[float, float]:
    """The seconds of a second run, and the megabytes of both. It needs a new process."""
    env = PaddedTiger(case.sounds, case.rooms, case.silent)
    settings = {"feature_map.max_states": case.max_states} if case.max_states else {}

    def run() -> None:
        phi.run(env, preset=case.preset, settings=settings, seeds=case.seeds, steps=case.steps)

    run()
    warm = seconds(run)
    # getrusage would report the peak of the parent, which a new process inherits.
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return warm, int(kilobytes) * 1024 / 1e6

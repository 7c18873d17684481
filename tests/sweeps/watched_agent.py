"""A plugin for the tests: the stock agent, which logs each chunk and can hang or fail in one."""

import dataclasses
import itertools
import os
import threading
from pathlib import Path

import jax

from phimdp_plugins.agents.gs_phi_a import GSPhiA

_chunks = itertools.count(1)


def _log(event):
    with Path(os.environ["WATCH_LOG"]).open("a") as file:
        print(event, file=file)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Watched(GSPhiA):
    trouble: str = ""

    def fit_times(self, steps):
        """Called once for each chunk, on the host."""
        if self.trouble:
            raise RuntimeError(self.trouble)
        if str(next(_chunks)) == os.environ.get("WATCH_HANG_IN"):
            _log("hanging")
            threading.Event().wait()
        _log(f"chunk in {os.getpid()}")
        return super().fit_times(steps)

    def fit(self, spec, history, memory, key):
        _log(f"mesh of {jax.sharding.get_abstract_mesh().size}")
        return super().fit(spec, history, memory, key)

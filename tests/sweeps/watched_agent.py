"""A plugin for the tests: the stock agent, which logs each chunk and can hang or fail in one."""

import dataclasses
import itertools
import os
import threading
from pathlib import Path

from phimdp_jax.execution.threads import thread_count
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
        _log(f"threads: {thread_count()}")
        return super().fit_times(steps)

"""What the user reads while a command works."""

import time

from phimdp_jax.cli.progress import progress_bar
from phimdp_jax.execution import waiting


def test_it_says_that_it_compiles_and_leaves_that_out_of_the_time_left(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    with progress_bar("learning", 100) as advance:
        for compiling in (300, 0):
            for _ in range(2 * bool(compiling)):
                with waiting.compiling():
                    now[0] += compiling
            now[0] += 1
            advance(25)
    assert capsys.readouterr().err.splitlines() == [
        "learning: compiling, which only a first run has to do",
        "learning: 25%",
        "learning: 50%, 2 s left",
    ]

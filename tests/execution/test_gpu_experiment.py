"""The command that compares a GPU with the CPU."""

import sys

import numpy as np
import pytest

from experiments import gpu


@pytest.mark.slow
def test_on_a_cpu_it_runs_and_says_that_no_gpu_was_tried(monkeypatch, capsys):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    monkeypatch.setattr(sys, "argv", ["gpu", "--tasks=gymnax", "--seeds=2", "--steps=300"])
    gpu.main()
    note, _, _, row = capsys.readouterr().out.splitlines()
    assert "default device is the CPU" in note
    assert row.startswith("| gymnax | 2 | cpu |") and row.endswith("| yes |")


def test_other_paths_agree_but_a_lower_mean_does_not(monkeypatch, capsys):
    rng = np.random.default_rng(0)

    def measure(arguments, seeds, steps, on_cpu):
        loss = 0.2 * ("--preset=auto" in arguments and not on_cpu)
        return gpu.Measurement(rng.normal(1 - loss, 0.1, seeds), 4, 2, on_cpu)

    monkeypatch.setattr(gpu, "measure", measure)
    monkeypatch.setattr(gpu, "default_device", lambda: "a GPU")
    monkeypatch.setattr(sys, "argv", ["gpu"])
    with pytest.raises(SystemExit, match=r"differ for: auto\.$"):
        gpu.main()
    assert "| 4.0 s | 2.0 s | 512.00 | no |" in capsys.readouterr().out

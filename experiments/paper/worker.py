"""Runs one agent on one domain in a process of its own, so that time and memory are its alone."""

import dataclasses
import json
import resource
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import phimdp_jax as phi
from experiments.paper.protocol import Protocol, preset_of, settings
from phimdp_jax.learning.online import run_online
from phimdp_jax.learning.results import Row
from phimdp_jax.learning.seeds import run_batch

REPOSITORY = Path(__file__).parents[2]


def run_in_subprocess(
    agent: str, domain: str, seeds: Sequence[int], protocol: Protocol
) -> Iterator[list[Row]]:
    """The rows of each seed as it ends."""
    job = json.dumps([agent, domain, list(seeds), dataclasses.asdict(protocol)])
    command = [sys.executable, "-m", "experiments.paper.worker", job]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=REPOSITORY) as process:
        assert process.stdout is not None
        yield from map(json.loads, process.stdout)
    if process.returncode:
        raise RuntimeError(f"{agent} failed on {domain}, with status {process.returncode}")


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, `getrusage` would count the parent's peak too
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def run_seed(env: phi.Environment, agent: phi.Agent, seed: int, protocol: Protocol) -> list[Row]:
    """An online agent's time leaves out its evaluations, which cost as much as its learning."""
    steps, start, cpu_seconds = protocol.checkpoints[-1], time.process_time(), {"learn": 0.0}
    if isinstance(agent, phi.OnlineAgent):
        result = run_online(
            env,
            agent,
            seed,
            steps,
            lambda steps: None,
            protocol.evaluation_steps,
            evaluate_at=protocol.checkpoints,
            cpu_seconds=cpu_seconds,
        )
    else:
        (result,) = run_batch(env, agent, [seed], steps)
        cpu_seconds["learn"] = time.process_time() - start
    whole_run = {
        "cpu_seconds": round(cpu_seconds["learn"], 2),
        "peak_megabytes": round(peak_megabytes()),
    }
    return [*result.rows[:-1], result.rows[-1] | whole_run]


def main(job: str) -> None:
    name, domain, seeds, fields = json.loads(job)
    env = phi.make_environment(domain)
    agent = phi.make_agent(preset_of(name), settings=settings(name, domain))
    for seed in seeds:
        print(json.dumps(run_seed(env, agent, seed, Protocol(**fields))), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])

"""Plan Tiger steps with our MC-AIXI-CTW and with the C++ agent, at the settings of its config."""

import argparse
import dataclasses
import time
from itertools import islice
from pathlib import Path

import phimdp_jax as phi
from experiments import cpp_agent
from phimdp_jax.learning.host_steps import play

STEPS = 10_000
TIMED_STEPS = cpp_agent.PLANNED_AFTER_LEARNING
EVERY_REWARD = tuple(map(float, range(-100, 11)))  # the C++ agent spends 7 bits on these


def our_seconds(options: dict[str, str], sampler: str, same_bits: bool) -> float:
    """CPU seconds per planned step, once the learning period has passed in random play."""
    env = phi.make_environment("tiger")
    spec = dataclasses.replace(env.spec, rewards=EVERY_REWARD) if same_bits else env.spec
    fields = {
        "depth": int(options["ct-depth"]),
        "horizon": int(options["agent-horizon"]),
        "evaluation_simulations": int(options["mc-simulations"]),
        "exploration": 1.0,
        "exploration_decay": 1.0,
        "max_reward_levels": len(EVERY_REWARD),
        "sampler": sampler,
    }
    agent = phi.make_agent("mc-aixi-ctw", settings={f"agent.{k}": v for k, v in fields.items()})
    assert isinstance(agent, phi.OnlineAgent)
    learner = agent.start(spec, 0)
    list(islice(play(learner, env.open(0)), cpp_agent.learning_steps(options, STEPS)))
    planning = play(learner.frozen(), env.open(1))
    next(planning)  # compiles
    start = time.process_time()
    list(islice(planning, TIMED_STEPS))
    return (time.process_time() - start) / TIMED_STEPS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a build of moridinamael/mc-aixi")
    parser.add_argument("config", type=Path, help="its conf/tiger.conf")
    paths = parser.parse_args()
    try:
        options = cpp_agent.read_options(paths.config)
        probe = cpp_agent.probe(paths.binary, options, STEPS)
    except phi.InputError as error:
        parser.error(str(error))
    theirs = probe.seconds[-TIMED_STEPS:].mean()
    print(f"C++ agent, 9 bits per percept: {theirs * 1e3:.2f} ms per planned step")
    for sampler, same_bits in (("revert", True), ("posterior", True), ("posterior", False)):
        ours, bits = our_seconds(options, sampler, same_bits), 9 if same_bits else 4
        print(f"{sampler}, {bits} bits: {ours * 1e3:.2f} ms, {theirs / ours:.0f} times as fast")


if __name__ == "__main__":
    main()

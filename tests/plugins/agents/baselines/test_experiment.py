"""The command that reproduces the paper, and the timing of the C++ agent."""

import sys

import pytest

import phimdp_jax as phi
from experiments import cpp_agent
from experiments.paper import __main__ as command
from experiments.paper import claims, page, protocol, store

# Stands in for the C++ agent: planning takes 1 s, and 3 s once learning is over.
FAKE_AGENT = """
import random, sys
options = dict(line.split(" = ") for line in open(sys.argv[1]).read().splitlines())
random.seed(0)
with open(sys.argv[2], "w") as log:
    print("header", file=log)
    for cycle in range(1, int(options["terminate-age"]) + 2):
        late = cycle > int(options["learning-period"])
        explored = not late and random.random() < float(options["exploration"])
        seconds = 0 if explored else 3 if late else 1
        print(cycle, 0, 0, 0, int(explored), 0, 0, 0, seconds, 0, sep=", ", file=log)
"""


def test_the_page_matches_the_stored_rows(tmp_path):
    copy = tmp_path / "page.md"
    copy.write_bytes(command.PAGE.read_bytes())
    page.write(copy, store.read_all(command.RESULTS))
    assert copy.read_bytes() == command.PAGE.read_bytes()


@pytest.mark.parametrize("agent", [a for a in protocol.AGENTS if a != "paper"])
def test_published_settings_reach_the_agent(agent):
    for domain in protocol.DOMAINS:
        changes = protocol.settings(agent, domain)
        built = phi.make_agent(protocol.preset_of(agent), settings=changes)
        assert all(getattr(built, key.removeprefix("agent.")) == v for key, v in changes.items())
        assert bool(changes) != agent.endswith(protocol.AS_PRESET)


def test_a_quick_run_is_stored_drawn_and_not_repeated(tmp_path):
    options = ["--quick", "--agents", "active-lz", "--domains", "tiger", "--out", str(tmp_path)]
    command.main(options)
    rows = store.read_rows(tmp_path, "active-lz", "tiger")
    assert [(r["seed"], r["steps"]) for r in rows] == [(s, t) for s in (0, 1) for t in (5e3, 1e4)]
    assert rows[-1]["cpu_seconds"] > 0 and rows[-1]["peak_megabytes"] > 10
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")
    assert "`active-lz`: 2 runs, evaluated at 5, 10" in (tmp_path / "tables.md").read_text("utf-8")
    quick = protocol.protocol("active-lz", quick=True)
    assert not list(store.complete(tmp_path, "active-lz", "tiger", quick, afresh=False))


def test_a_gap_within_the_noise_is_not_a_win():
    def beats(ours, theirs):
        results = {
            (agent, "tiger"): [{"steps": 1, "sampled_reward": reward} for reward in rewards]
            for agent, rewards in (("ours", ours), ("theirs", theirs))
        }
        return claims.Judge(results, "tiger").beats("ours", "theirs", 1).holds

    assert beats([1.0, 1.1], [0.0, 0.1])
    assert not beats([-1.0, 3.1], [0.0, 0.1])
    assert {row[2] for row in claims.overall({})} == {"not run"}


def test_the_cpp_estimate_follows_the_real_schedule(tmp_path):
    binary, config = tmp_path / "aixi", tmp_path / "tiger.conf"
    binary.write_text(f"#!{sys.executable}{FAKE_AGENT}")
    binary.chmod(0o755)
    config.write_text(
        "environment = tiger \nexploration = 0.5 # half\nexplore-decay = 0.999\n"
        "learning-period = 1000\n"
    )
    random_steps = 0.5 * (1 - 0.999**1_000) / 0.001
    seconds = cpp_agent.seconds_for_tiger_run(binary, config, 4_000)
    assert seconds == pytest.approx(1_000 - random_steps + 3 * 3_000)
    with pytest.raises(phi.InputError, match="not a file"):
        cpp_agent.seconds_for_tiger_run(tmp_path / "absent", config)

"""The command that reproduces the paper."""

import pytest

import phimdp_jax as phi
from experiments.pages import RESULTS_PAGE
from experiments.paper import __main__ as command
from experiments.paper import claims, page, protocol, store


def test_the_page_matches_the_stored_rows(tmp_path):
    copy = tmp_path / "page.md"
    copy.write_bytes(RESULTS_PAGE.read_bytes())
    page.write(copy, store.read_all(command.RESULTS))
    assert copy.read_bytes() == RESULTS_PAGE.read_bytes()


@pytest.mark.parametrize("agent", [a for a in protocol.AGENTS if a != "paper"])
def test_published_settings_reach_the_agent(agent):
    for domain in protocol.DOMAINS:
        changes = protocol.settings(agent, domain)
        built = phi.make_agent(protocol.preset_of(agent), settings=changes)
        assert all(getattr(built, key.removeprefix("agent.")) == v for key, v in changes.items())
        assert bool(changes) != agent.endswith(protocol.AS_PRESET)


@pytest.mark.slow
def test_a_quick_run_is_stored_drawn_and_not_repeated(tmp_path):
    options = ["--quick", "--agents", "active-lz", "--domains", "tiger", "--out", str(tmp_path)]
    command.main(options)
    rows = store.read_rows(tmp_path, "active-lz", "tiger")
    assert [(r["seed"], r["steps"]) for r in rows] == [(s, t) for s in (0, 1) for t in (5e3, 1e4)]
    assert rows[-1]["cpu_seconds"] > 0 and rows[-1]["peak_megabytes"] > 10
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")
    assert "| beats active LZ | not run |" in (tmp_path / "tables.md").read_text("utf-8")
    quick = protocol.protocol("active-lz", quick=True)
    assert not list(store.complete(tmp_path, "active-lz", "tiger", quick, afresh=False))


def test_a_gap_within_the_noise_is_not_a_win():
    def beats(ours, theirs):
        results = {
            (agent, "tiger"): [{"steps": 1, "sampled_reward": reward} for reward in rewards]
            for agent, rewards in (("ours", ours), ("theirs", theirs))
        }
        return claims.Judge(results, "tiger").beats("ours", "theirs", 1)

    assert beats([1.0, 1.1], [0.0, 0.1])
    assert not beats([-1.0, 3.1], [0.0, 0.1])
    assert {row[2] for row in claims.verdicts({})} == {"not run"}

"""Bad input exits 2 with one message that names the cause, before anything is compiled."""

import shlex

import pytest

from tests.cli.in_process import invoke

WITHOUT_JAX = {
    "run tigr": "Did you mean 'tiger'?",
    "run tiger --preset papr": "Did you mean 'paper'?",
    "run tiger --seeds 0": "seeds must be",
    "run tiger --seeds many": "--seeds",
    "run tiger --set beta": "KEY=VALUE",
    "run tiger --config missing.toml": "missing.toml",
    "run tiger --out used": "used already holds results",
    "describe tigr": "Did you mean 'tiger'?",
}
OTHERS = {
    "run": "ENV",
    "run ''": "unknown environment ''",
    "rum tiger": "rum",
    "run tiger --step 5": "--steps",
    "run tiger --steps -5": "steps must be",
    "run tiger --steps 99999999999": "steps must be",
    "run tiger --seed -1": "seed must be",
    "run tiger --seed 2147483647": "seed must be",
    "run tiger --set beta=0.5": "beta",
    "run tiger --set cost.bta=1": "Did you mean 'cost.beta'?",
    "run tiger --set cost.beta=": "cost.beta",
    "run tiger --set cost.beta=0,5": "cost.beta",
    "run tiger --set cost.beta=inf": "cost.beta",
    "run tiger --set cost.beta=1e300": "cost.beta",
    "run tiger --set cost.alpha=2": "cost.alpha",
    "run tiger --set cost.=1": "cost.",
    "run tiger --set agent.initial_steps=99999999999": "agent.initial_steps",
    "run tiger --set solver.eta.steps=99999999999": "solver.eta.steps",
    "run tiger --set agent.cost.beta=5": "agent.cost",
    "run tiger --set search.name=tree-maximizing": "tree-maximizing needs",
    "run tiger --set feature_map=window --set feature_map.k=30": "too large",
    "run tiger --set env.corridor=3": "env.corridor",
    "run tiger --set env=3": "env",
    "run tiger --config broken.toml": "broken.toml: not valid TOML",
    "run tiger --config used": "used",
    "run tiger --out broken.toml": "broken.toml is a file",
    "run tiger --out broken.toml/inside": "broken.toml",
    "run tiger --save-history": "output folder",
    "run missing.pomdp": "missing.pomdp",
    "run pomdp": "env.source",
    "describe t-maze --set env.corridor=0": "env.corridor",
    "describe tiger --steps -1": "steps must be",
    "show missing.json": "missing.json",
    "show used": "used",
    "show broken.toml": "broken.toml:1:1: expected a declaration",
}


@pytest.fixture(autouse=True)
def careless_folder(tmp_path, monkeypatch):
    (tmp_path / "used").mkdir()
    (tmp_path / "used" / "results.csv").touch()
    (tmp_path / "broken.toml").write_text("[cost\n")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("command", "cause"), (WITHOUT_JAX | OTHERS).items())
def test_it_exits_2_and_names_the_cause(command, cause, capsys, monkeypatch):
    def start(*args, **kwargs):
        pytest.fail("the run was started")

    monkeypatch.setattr("phimdp_jax.runs.running.learn_batch", start)
    status, out, err = invoke(capsys, *shlex.split(command))
    assert (status, out) == (2, "")
    assert cause in err
    assert err.lower().count("error:") == 1


@pytest.mark.parametrize("command", ["--help", "run --help", *WITHOUT_JAX])
def test_help_and_argument_errors_do_not_import_jax(command, phimdp):
    process = phimdp(*command.split(), env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in process.stderr.splitlines()}
    assert process.returncode == (0 if "--help" in command else 2)
    assert "typer" in imported
    assert "jax" not in imported
    assert "Traceback" not in process.stderr

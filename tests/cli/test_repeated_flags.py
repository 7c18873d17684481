"""No command drops a repeated flag."""

import pytest
import typer.main

from phimdp_jax.cli import app
from tests.cli.in_process import invoke

SINGLE_FLAGS = [
    (name, flag.opts[0])
    for name, command in typer.main.get_command(app).commands.items()
    for flag in command.params
    if flag.param_type_name == "option" and not flag.multiple and not flag.is_flag
]


@pytest.mark.parametrize(("command", "flag"), SINGLE_FLAGS)
def test_a_flag_that_takes_one_value_refuses_two(capsys, command, flag):
    done = invoke(capsys, command, flag, "1", "argument", f"{flag}=2")
    assert (done.status, done.err) == (2, f"error: {flag} takes one value, but is given 2 times\n")


def test_a_setting_refuses_two_values(capsys):
    done = invoke(capsys, "run", "tiger", "--set", "cost.beta=1", "--set", "cost.beta = 2")
    assert (done.status, "--set cost.beta takes one value" in done.err) == (2, True)


@pytest.mark.parametrize("rest", [["--out"], ["--outt", "x"]])
def test_other_faults_still_get_the_usage(capsys, rest):
    done = invoke(capsys, "run", "tiger", *rest)
    assert (done.status, "--out" in done.err, "Traceback" in done.err) == (2, True, False)

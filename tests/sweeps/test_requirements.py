"""A simulator's packages are recorded in the folder and compared."""

import tomllib
from importlib import metadata

import pytest
import tomli_w

from phimdp_jax.config.registry import packages_providing
from phimdp_jax.support.errors import InputError
from phimdp_jax.sweeps.execution import open_folder
from phimdp_jax.sweeps.planning import plan_sweep
from phimdp_jax.sweeps.sweep_file import read_sweep_file

CARDS = "gym:popgym:popgym-RepeatPreviousEasy-v0"


def plan(folder, name, **tables):
    (folder / "sweep.toml").write_text(tomli_w.dumps({"envs": [name], **tables}))
    return plan_sweep(read_sweep_file(folder / "sweep.toml"))


def recorded_after_opening(planned, out, change=None):
    path = out / "run.toml"
    if change:
        manifest = tomllib.loads(path.read_text())
        change(manifest["packages"])
        path.write_text(tomli_w.dumps(manifest))
    with open_folder(planned, out):
        return tomllib.loads(path.read_text())["packages"]


@pytest.mark.parametrize("package", ["gymnasium", "popgym"])
def test_a_version_is_recorded_and_compared_if_the_folder_has_it(tmp_path, package):
    planned, out, version = plan(tmp_path, CARDS), tmp_path / "out", metadata.version(package)
    assert recorded_after_opening(planned, out)[package] == version
    assert recorded_after_opening(planned, out, lambda was: was.pop(package))[package] == version
    with pytest.raises(InputError, match=f"{package} was version 0.1 and is now {version}"):
        recorded_after_opening(planned, out, lambda was: was.update({package: "0.1"}))


def test_workers_need_only_the_simulators_that_are_in_use(tmp_path):
    needed = plan(tmp_path, "gymnax:CartPole-v1", env={"edges": [[]] * 4}).requirements.versions
    assert needed.keys() == {"phimdp-jax", "jax", "jaxlib", "gymnax"}


def test_a_module_is_traced_to_a_package_of_another_name():
    assert packages_providing(["PIL.Image", "a_loose_file"]) == ["pillow"]

"""A controller as source code that needs nothing from this package."""

from phimdp_jax.controllers.exports.c_header import c_header
from phimdp_jax.controllers.exports.dot_graph import dot_graph
from phimdp_jax.controllers.exports.python_module import python_module
from phimdp_jax.controllers.machine import Machine
from phimdp_jax.support.errors import unknown

LANGUAGES = ("python", "c", "dot")
DEFAULT_NAME = "controller"


def export(controller: Machine, to: str, name: str = DEFAULT_NAME) -> str:
    if to == "python":
        return python_module(controller)
    if to == "c":
        return c_header(controller, name)
    if to == "dot":
        return dot_graph(controller)
    raise unknown("language", to, LANGUAGES)

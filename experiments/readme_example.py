"""Runs the README's first command, less its installation, and puts its rules in the README.

python -m experiments.readme_example
"""

import re
import shlex
import subprocess
import sys
import tempfile

from experiments import pages

README = pages.DOCS.parent / "README.md"


def rules() -> str:
    first = README.read_text(encoding="utf-8").split("```")[1]
    printed = []
    with tempfile.TemporaryDirectory() as folder:
        for arguments in re.findall(r"bin/phimdp ([^&\n]+)", first):
            command = [sys.executable, "-m", "phimdp_jax", *shlex.split(arguments)]
            printed.append(subprocess.check_output(command, cwd=folder, encoding="utf-8"))
    lines = (line.partition("#")[0].rstrip() for line in printed[-1].splitlines())
    return "".join(f"{line}\n" for line in lines if line)


if __name__ == "__main__":
    pages.refill(README, {"example": f"```text\n{rules()}```"})

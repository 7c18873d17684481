"""Prints the path of the newest Python on PATH or in pyenv, if it is newer than this one."""

import os
import re
import subprocess
import sys
from pathlib import Path

ASK = "import ensurepip, sys; assert sys.version_info.releaselevel == 'final'"


def main() -> None:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    found = [
        (int(named[1]), path)
        for folder in folders
        for path in folder.glob("python3.*")
        if (named := re.fullmatch(r"python3\.(\d+)", path.name))
    ]
    for minor, path in sorted(found, reverse=True):
        # A shim of pyenv is on PATH even where it does not run.
        is_newer = minor > sys.version_info.minor
        if is_newer and subprocess.run([path, "-c", ASK], capture_output=True).returncode == 0:
            print(path)
            return


if __name__ == "__main__":
    main()

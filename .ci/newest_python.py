"""Print the path of the newest Python on the PATH or in pyenv."""

import os
import pathlib
import re
import subprocess
import sys


def version(python: pathlib.Path) -> tuple[int, ...]:
    """Empty for one that does not start or cannot make an environment."""
    code = "import ensurepip, sys; print(*sys.version_info[:3])"
    try:
        done = subprocess.run([python, "-c", code], capture_output=True, text=True)
    except OSError:
        return ()
    return tuple(map(int, done.stdout.split()))


pyenv = pathlib.Path(os.environ.get("PYENV_ROOT", pathlib.Path.home() / ".pyenv"))
folders = [*map(pathlib.Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
found = [x for folder in folders for x in folder.glob("python3.*")]
candidates = [x for x in found if re.fullmatch(r"python3\.\d\d", x.name)]
print(max([pathlib.Path(sys.executable), *candidates], key=version))

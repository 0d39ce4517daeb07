"""Runs mypy on this clone: `python .ci/typecheck.py`, with any further options of mypy.

The top-level folders form one package only once they are installed, and mypy cannot follow an
editable install. So it reads a copy that is laid out as the package, and its messages are
translated back to the files of the clone.
"""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COPY = ROOT / ".mypy_cache" / "package"


def main() -> int:
    settings = ROOT / "pyproject.toml"
    folders = tomllib.loads(settings.read_text("utf-8"))["tool"]["setuptools"]["package-dir"]
    shutil.rmtree(COPY / "gridmend", ignore_errors=True)
    for package, folder in folders.items():
        target, compiled = COPY.joinpath(*package.split(".")), shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / folder, target, ignore=compiled, dirs_exist_ok=True)

    def in_clone(found: re.Match[str]) -> str:
        name = found[1]
        return str(folders.get(f"gridmend.{name}", f"{folders['gridmend']}/{name}"))

    command = [sys.executable, "-m", "mypy", "--config-file", settings, "-p", "gridmend"]
    done = subprocess.run([*command, *sys.argv[1:]], cwd=COPY, stdout=subprocess.PIPE, text=True)
    print(re.sub(r"(?m)^gridmend[/\\](\w+)", in_clone, done.stdout), end="")
    return done.returncode


if __name__ == "__main__":
    sys.exit(main())

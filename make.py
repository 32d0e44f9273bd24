"""Installs sweepx into .venv and runs a task there, on any system: python make.py TASK [NAME=VALUE ...]

run       The studies STUDY into results/, each with its page. FLAGS are passed on to `sweepx run`.
test      The quick tests.
test-all  Also the slow ones.
lint      ruff and mypy.
bench     The benchmarks, or those named in BENCH.

VENV names another folder to install into.
"""

import os
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
DEFAULTS = {"VENV": ".venv", "STUDY": "configs/sbr_map.yaml configs/sbr_sobol.yaml", "FLAGS": "", "BENCH": ""}


def commands(task: str, settings: dict) -> list:
    """The arguments of `python -m`, for each step of the task."""
    studies, flags, benchmarks = (
        shlex.split(settings[name].replace("\\", "/")) for name in ("STUDY", "FLAGS", "BENCH")
    )
    runs = []
    for study in studies:
        cube = f"results/{Path(study).stem}.zarr"
        runs.append(["sweepx", "run", study, "-o", cube, *flags])
        runs.append(["sweepx", "report", cube, *(flag for flag in flags if flag == "--overwrite")])
    tasks = {
        "run": runs,
        "test": [["pytest", "-n", "auto"]],
        "test-all": [["pytest", "-n", "auto", "-m", ""]],
        "lint": [["ruff", "format", "--check", "."], ["ruff", "check", "."], ["mypy"]],
        "bench": [["bench", *benchmarks]],
    }
    if task not in tasks:
        sys.exit(f"There is no task '{task}'.\n\n{__doc__}")
    return tasks[task]


def call(*command: object) -> None:
    if status := subprocess.call([*map(str, command)], cwd=ROOT):
        sys.exit(status)


def installed_python(venv: Path, for_development: bool) -> Path:
    """The environment's Python. sweepx is installed again whenever its requirements have changed."""
    python = venv / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        call(sys.executable, "-m", "venv", venv)
    marks = [venv / ".installed", *[venv / ".installed-dev"] * for_development]
    if not marks[-1].exists() or marks[-1].stat().st_mtime < (ROOT / "pyproject.toml").stat().st_mtime:
        what = ".[dev]" if for_development else "."
        print("Installing sweepx, which takes a few minutes the first time.", flush=True)
        call(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", what)
        for mark in marks:
            mark.touch()
    return python


def main(arguments: list) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("sweepx needs Python 3.11 or later.")
    settings = DEFAULTS | dict(argument.split("=", 1) for argument in arguments if "=" in argument)
    tasks = [argument for argument in arguments if "=" not in argument]
    if not tasks or settings.keys() - DEFAULTS.keys():
        sys.exit(__doc__)
    steps = [step for task in tasks for step in commands(task, settings)]
    python = installed_python(ROOT / settings["VENV"], for_development=set(tasks) != {"run"})
    for step in steps:
        call(python, "-m", *step)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)

"""Programs and scripts that were written for a release keep working.

Each release's folder holds its `interface.json`. A later release may add names, commands, flags, choices,
and arguments that have defaults. Any other difference is a break.
"""

import ast
import json
from pathlib import Path
from typing import NamedTuple

import pytest
from study_helpers import LINE

import sweepx
from tests.release import pin

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def released(request):
    return json.loads((request.param / "interface.json").read_text())


class Argument(NamedTuple):
    position: int | None  # None if it is keyword-only
    by_keyword: bool
    default: str | None  # as Python source; None if it is required


def arguments(signature):
    """The named arguments in a signature's text. `*args` and `**keys` are left out."""
    parsed = ast.parse(f"def f{signature}: ...").body[0].args
    positional = parsed.posonlyargs + parsed.args
    defaults = [None] * (len(positional) - len(parsed.defaults)) + parsed.defaults + parsed.kw_defaults
    return {
        one.arg: Argument(
            index if one in positional else None,
            one not in parsed.posonlyargs,
            default and ast.unparse(default),
        )
        for index, (one, default) in enumerate(zip(positional + parsed.kwonlyargs, defaults, strict=True))
    }


def signature_breaks(released, current):
    old, new = arguments(released), arguments(current)
    for name, was in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif was.position not in (None, new[name].position):
            yield f"{name} is no longer at position {was.position}"
        elif was.by_keyword and not new[name].by_keyword:
            yield f"{name} is no longer a keyword"
        elif was.default not in (None, new[name].default):
            yield f"{name} no longer defaults to {was.default}"
    yield from (f"{name} is new and required" for name in new if name not in old and not new[name].default)


def python_breaks(released, current):
    for name, was in released.items():
        if name not in current:
            yield f"{name} is gone"
        elif was.startswith("(") and current[name].startswith("("):
            yield from (f"{name}: {text}" for text in signature_breaks(was, current[name]))
        elif was != current[name]:
            yield f"{name} is another kind of thing"


def command_breaks(released, current):
    for flag, was in released["flags"].items():
        takes = current["flags"].get(flag)
        if takes is None:
            yield f"{flag} is gone"
        elif isinstance(was, list) and isinstance(takes, list):
            yield from (f"{flag} {choice} is gone" for choice in was if choice not in takes)
        elif was != takes:
            yield f"{flag} takes other values"
    yield from (f"{flag} is required" for flag in current["required"] if flag not in released["required"])
    old, new = released["positionals"], current["positionals"]
    for index, name in enumerate(old):
        if index >= len(new) or new[index].strip("[]") != name.strip("[]"):
            yield f"{name} is no longer at position {index}"
    yield from (f"{name} is required" for name in new if name[0] != "[" and name not in old)


def test_a_release_is_pinned():
    assert RELEASES


def test_public_names_keep_their_arguments_and_members(released):
    assert not list(python_breaks(released["python"], pin.python_interface()))


def test_status_keeps_its_members_and_codes(released):
    for name, code in released["status"].items():
        assert sweepx.Status[name] == code
        assert sweepx.Status(code).name == name
        assert sweepx.Status(code).advice


def test_commands_keep_their_flags_choices_and_positionals(released):
    current = pin.command_interface()
    assert set(released["command"]) <= set(current)
    breaks = {name: list(command_breaks(was, current[name])) for name, was in released["command"].items()}
    assert not any(breaks.values()), breaks


def test_errors_are_caught_by_the_same_handlers():
    assert issubclass(sweepx.SweepxError, Exception)
    assert issubclass(sweepx.InputError, sweepx.SweepxError)
    assert issubclass(sweepx.InputError, ValueError)


def test_function_keeps_the_keywords_that_its_signature_does_not_show():
    function = sweepx.function(
        LINE, parameters={"share": 0}, solve="steady", derived={"twice": "2 * total"}, outputs=["twice"]
    )
    assert function({"a": 3.0}, b=1.0)["twice"] == 26
    assert set(function()) == {"twice", "status", "steps"}
    tank = sweepx.function(
        Path(__file__).parent / "0.1.0/models/synthetic_tank.yaml",
        solve={"times": [0, 1]},
        series={"values": {"time": [0, 1], "k": [1, 2]}},
    )
    assert callable(tank)


@pytest.mark.parametrize(
    ("current", "found"),
    [
        ("(study, out=None, *, backend='auto')", None),
        ("(study, out=None, more=1, *, seed=0, backend='auto', **others)", None),
        ("(study=None, out=None, backend='auto')", None),
        ("(file, out=None, *, backend='auto')", "study is gone"),
        ("(study, out=None)", "backend is gone"),
        ("(study, more=1, out=None, *, backend='auto')", "out is no longer at position 1"),
        ("(study, *, out=None, backend='auto')", "out is no longer at position 1"),
        ("(study, /, out=None, *, backend='auto')", "study is no longer a keyword"),
        ("(study, out=None, *, backend='xla')", "backend no longer defaults to 'auto'"),
        ("(study, out, *, backend='auto')", "out no longer defaults to None"),
        ("(study, out=None, *, backend='auto', seed)", "seed is new and required"),
    ],
)
def test_a_signature_may_grow_and_may_not_break(current, found):
    breaks = python_breaks({"run": "(study, out=None, *, backend='auto')"}, {"run": current, "new": "(a)"})
    assert next(breaks, None) == (found and f"run: {found}")


def test_a_member_may_not_go_or_change_its_kind():
    released = {"Tank.model": "(matrix)", "Tank.HRT": "attribute"}
    assert list(python_breaks(released, {"Tank.HRT": "()"})) == [
        "Tank.model is gone",
        "Tank.HRT is another kind of thing",
    ]


HELP = """usage: sweepx report [-h] [-o PAGE] [--format {png,svg}] [--overwrite] CUBE [NAME]

options:
  -h, --help            show this help message and exit
  -o PAGE, --out PAGE   where to write
  --format {png,svg}    of the figures
  --overwrite           replace files
"""


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ("-o PAGE, --out PAGE", "-o, --out PAGE", None),  # as Python 3.13 prints it
        ("png,svg", "pdf,png,svg", None),
        ("CUBE [NAME]", "[CUBE] [NAME] [MORE]", None),
        ("-o PAGE, --out", "--out", "-o is gone"),
        ("--overwrite", "--force", "--overwrite is gone"),
        ("--overwrite", "--overwrite WHAT", "--overwrite takes other values"),
        ("png,svg", "png", "--format svg is gone"),
        ("[-o PAGE]", "-o PAGE", "-o is required"),
        ("CUBE [NAME]", "[NAME] CUBE", "CUBE is no longer at position 0"),
        ("[NAME]", "NAME", "NAME is required"),
    ],
)
def test_a_command_may_grow_and_may_not_break(old, new, found):
    assert next(command_breaks(pin.parse_help(HELP), pin.parse_help(HELP.replace(old, new))), None) == found

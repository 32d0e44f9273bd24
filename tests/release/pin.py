"""Records a release: its public interface, and a cube of each study in its folder. See README.md.

    python tests/release/pin.py tests/release/VERSION

The tests import this file, to describe today's code in the same terms. It uses only the public API and
`--help`, so it runs with any release.
"""

import contextlib
import dataclasses
import hashlib
import inspect
import json
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import sweepx

#: Methods and attributes that the manual teaches, apart from the attributes that are named as arguments.
TAUGHT = {
    "Batch": ["model"],
    "Biofilm": ["model"],
    "SBR": ["model"],
    "Tank": ["model"],
    "Status": ["advice"],
    "objective()": ["__call__", "bounds", "names", "residuals", "start", "value_and_grad"],
}


def signature(function):
    """The signature as Python source without annotations, such as `(cube, *, verify=False)`."""
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    factories = {f.name: f.default_factory for f in fields if f.default_factory is not dataclasses.MISSING}
    parameters = []
    for name, parameter in inspect.signature(function).parameters.items():
        default = factories[name]() if name in factories else parameter.default
        if default is not parameter.empty:
            default = _Source(default)
        parameters.append(parameter.replace(default=default, annotation=parameter.empty))
    return str(inspect.Signature(parameters))


class _Source:
    """A default value whose `repr` is Python source, and the same in every process."""

    def __init__(self, value):
        self.value = value

    def __repr__(self):
        text = repr(self.value)
        if text == repr(sweepx.Solve()):
            return "Solve()"  # so that Solve can gain fields
        return "..." if text.startswith("<") else text


def instances():
    """An object of each public class, and the one that `sweepx.objective` returns."""
    phase = sweepx.Phase("react", duration=1)
    film = sweepx.Film(area=1, density=1, seed={"X": 1}, thickness=1e-4)
    output = sweepx.Output(lambda t, y, p: p.a)
    model = sweepx.Model(parameters={"a": sweepx.Parameter(1.0)}, outputs={"out": output})
    fit = {"data": {"values": {"out": [1.0, 2.0]}}, "errors": 1, "estimate": ["a"]}
    component, process = sweepx.Component(), sweepx.Process("S", {"S": -1})
    objects = [
        *(phase, film, output, model, component, process),
        sweepx.Batch(),
        sweepx.Biofilm(HRT=1, film=film),
        sweepx.Column(),
        sweepx.Constraint(lambda p: True, "message"),
        sweepx.Derived("S"),
        sweepx.Dimension([1, 2]),
        sweepx.Impulse(every=1),
        sweepx.InputError("message"),
        sweepx.Matrix(components={"S": component}, processes={"decay": process}),
        sweepx.Parameter(),
        sweepx.Repeat([phase], times=2),
        sweepx.SBR(phases=[phase]),
        sweepx.Solve(),
        sweepx.State(),
        sweepx.Status.OK,
        sweepx.SweepxError("message"),
        sweepx.Tank(HRT=1),
    ]
    cost = sweepx.objective({"model": model, "fit": fit})
    return {type(one).__name__: one for one in objects} | {"objective()": cost}


def python_interface():
    """Each public name and `Class.member`, with its signature, or else "class" or "attribute"."""
    found = {}
    for name in sweepx.__all__:
        # The constructors of these two are Python's own, and differ between its versions.
        found[name] = "class" if name in ("Status", "SweepxError") else signature(getattr(sweepx, name))
    for name, instance in instances().items():
        arguments = (
            inspect.signature(type(instance)).parameters if found.get(name, "").startswith("(") else ()
        )
        found |= {f"{name}.{argument}": "attribute" for argument in arguments if hasattr(instance, argument)}
        for member in TAUGHT.get(name, []):
            if hasattr(instance, member):
                value = getattr(instance, member)
                found[f"{name}.{member}"] = signature(value) if callable(value) else "attribute"
    return dict(sorted(found.items()))


def help_text(*command):
    environment = {"PYTHONPATH": str(Path(sweepx.__file__).parents[1]), "COLUMNS": "1000", "NO_COLOR": "1"}
    # -P keeps the current folder, which may be another checkout, off the path.
    arguments = [sys.executable, "-P", "-m", "sweepx", *command, "--help"]
    return subprocess.check_output(arguments, env=os.environ | environment, text=True)


def parse_help(text):
    """The positionals and the flags of one command.

    A positional is `NAME`, or `[NAME]` if it is optional. Each spelling of a flag maps to its list of
    choices, or else to "value" or "switch". `required` lists the flags that must be given.
    """
    usage = re.sub(r"\[-[^\]]*\]", "", text[text.index("[-h]") :].partition("\n\n")[0])
    flags = {}
    for line in re.findall(r"^  (-\S+(?: \S+)*)", text, re.MULTILINE):
        *_, last = line.split()
        takes = "switch" if last[0] == "-" else last[1:-1].split(",") if last[0] == "{" else "value"
        flags |= {word.rstrip(","): takes for word in line.split() if word[0] == "-"}
    words = usage.split()
    return {
        "positionals": [word for word in words if word[0] != "-"],
        "required": [word for word in words if word[0] == "-"],
        "flags": flags,
    }


def command_interface():
    text = help_text()
    names = re.findall(r"^    (\w\S*)", text, re.MULTILINE)
    return {"sweepx": parse_help(text)} | {f"sweepx {name}": parse_help(help_text(name)) for name in names}


def digests(tree):
    """For each group of a cube, a hash of its attributes and of all its arrays, which it reads whole."""
    found = {}
    for node in tree.subtree:
        arrays = {name: [a.dims, a.values, a.attrs] for name, a in node.to_dataset().variables.items()}
        text = json.dumps([node.attrs, arrays], sort_keys=True, default=lambda a: np.asarray(a).tolist())
        found[node.path] = hashlib.sha256(text.encode()).hexdigest()[:16]
    return found


def run_study(study, out=None, **options):
    """Runs a study from its own folder, since a fit stores the path of its data as the study was named."""
    with contextlib.chdir(study.parent):
        return sweepx.run(study.name, out, **options)


def store_cube(study, archive):
    """Runs a study, zips its cube, and returns the cube's digests."""
    with tempfile.TemporaryDirectory() as folder:
        cube = Path(folder) / "cube.zarr"
        tree = run_study(study, cube, part="1/2" if study.stem.startswith("partial_") else None)
        with zipfile.ZipFile(archive, "w") as zipped:
            for file in sorted(path for path in cube.rglob("*") if path.is_file()):
                entry = zipfile.ZipInfo(file.relative_to(cube).as_posix())  # without a date
                zipped.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED)
        return digests(tree)


def main(folder):
    (folder / "cubes").mkdir()  # fails if the release is pinned already
    record = {
        "python": python_interface(),
        "status": {status.name: status.value for status in sweepx.Status},
        "command": command_interface(),
    }
    (folder / "interface.json").write_text(json.dumps(record, indent=1) + "\n")
    studies = sorted(folder.glob("studies/*.yaml"))
    stored = {study.stem: store_cube(study, folder / "cubes" / f"{study.stem}.zip") for study in studies}
    (folder / "cubes" / "digests.json").write_text(json.dumps(stored, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())

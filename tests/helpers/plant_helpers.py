"""Published values, and the plants' cases."""

import csv
from pathlib import Path

import numpy as np

import sweepx
from sweepx.model_files.lookup import built_in_model

ROOT = Path(__file__).parents[2]
KINETICS = ["muH", "KS", "KOH", "KNO", "bH", "etag", "etah", "kh", "KX", "muA", "KNH", "bA", "KOA", "ka"]


def reference(name):
    with (ROOT / "tests/reference" / name).open() as file:
        return list(csv.DictReader(file))


def kinetics_within_half(count, seed=1):
    parameters, random = built_in_model("bsm1").parameters, np.random.default_rng(seed)
    return {name: parameters[name].default * random.uniform(0.5, 1.5, count) for name in KINETICS}


def central_differences(run, values, names, step=1e-5):
    """`run(values)` gives results with a first axis over sets. The derivatives are on a last axis."""
    moves = step * np.vstack([np.eye(len(names)), -np.eye(len(names))])
    results = run(
        values | {name: values[name] * (1 + move) for name, move in zip(names, moves.T, strict=True)}
    )
    sizes = 2 * step * np.array([values[name] for name in names])
    return {
        key: np.moveaxis(np.subtract(*np.split(found, 2)), 0, -1) / sizes for key, found in results.items()
    }


def within(model, names, share, count, seed=2):
    """`count` random values of each of these parameters, within this `share` of its default."""
    random = np.random.default_rng(seed)
    return {n: model.parameters[n].default * random.uniform(1 - share, 1 + share, count) for n in names}


def model_from(folder, text, **other_files):
    for name, contents in other_files.items():
        (folder / f"{name}.yaml").write_text(contents)
    (folder / "plant.yaml").write_text(text)
    return sweepx.load_model(folder / "plant.yaml")

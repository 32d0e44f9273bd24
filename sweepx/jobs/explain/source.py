"""The `source` of `explain`: a finished cube, or a table from any simulator, as variables along `sample`."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from sweepx.analysis.noise import NoiseFloor
from sweepx.config.node import ConfigNode
from sweepx.errors import unknown_name
from sweepx.formulas.formula import parse
from sweepx.jobs import job_class, job_keys
from sweepx.jobs._sampled import MOST_SOLVER_NOISE
from sweepx.jobs.table import LABEL_HEADINGS
from sweepx.modelling.input_names import is_pattern, matching
from sweepx.runner.manifest import digest
from sweepx.study.draws_source import at_labels, source_cube
from sweepx.tables.load import Table, load_table

MOST_LABELS = 50

_TRUTH = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "": np.nan, "na": np.nan, "nan": np.nan}
_BOOKKEEPING = ("status", "steps")
_ROWS_READ_AT_ONCE = 2**18


@dataclass(frozen=True)
class GivenSample:
    """`data` has `status`, and the `inputs` along `sample` alone. `outputs` are the default ones."""

    data: xr.Dataset
    inputs: list[str]
    outputs: list[str]
    digest: str
    #: The cube's place, or else empty.
    location: str = ""
    #: The outputs that are known to be conditions, whatever their values.
    conditions: frozenset[str] = frozenset()
    noise: NoiseFloor = field(default_factory=NoiseFloor)
    #: The samples that can be used, or None for all.
    usable: np.ndarray | None = None
    grid: Sequence[str] = ()
    notes: Sequence[str] = ()


def read_sample(keys: ConfigNode, wanted: Sequence[str]) -> GivenSample:
    """`keys` are those of `explain`. `wanted` are the names that its outputs and formulas mention."""
    node = keys["source"]
    if found := source_cube(node):
        return _from_cube(*found, node, keys.get("inputs"))
    return _from_table(node, keys, wanted)


def named(node: ConfigNode, known: Sequence[str], kind: str) -> list[str]:
    """The names that a list of names and patterns, or a single one, stands for."""
    found: list[str] = []
    for element in [node] if isinstance(node.value, str) else node.elements():
        text = element.text()
        matches = [text] if text in known else matching(text, known)
        if not matches:
            pattern = f"'{text}' matches no {kind}. The source has {', '.join(known[:20])}."
            raise element.error(pattern if is_pattern(text) else unknown_name(kind, text, known))
        found += matches
    if not found:
        raise node.error(f"'{node.name}' is empty. Name at least one {kind}.")
    return list(dict.fromkeys(found))


def identifier(name: str) -> str:
    """A column's name as formulas and the cube have it: `NH4 eff.` is `NH4_eff`."""
    return re.sub(r"\W+", "_", name).strip("_") or "column"


def _from_cube(tree: xr.DataTree, location: str, node: ConfigNode, inputs: ConfigNode | None) -> GivenSample:
    data, study = tree.to_dataset(), json.loads(tree.attrs.get("study", "{}"))
    if "status" not in data.data_vars:
        raise node.error(
            "this cube holds no single runs. Explain a `monte_carlo` study without `keep: summary`."
        )
    if "sample" not in data["status"].dims:
        raise node.error("this cube is a grid, and holds no sample. Run `monte_carlo` over the same ranges.")
    notes, usable = [], None
    for key in job_keys():
        if key in study and not job_class(key).independent_samples:
            if not job_class(key).ends_are_draws:
                raise node.error(f"the runs of a `{key}` study are not independent draws. Use `monte_carlo`.")
            per_unit = data.sizes["sample"] // study[key]["n"]
            usable = np.resize(np.isin(range(per_unit), (0, per_unit - 1)), data.sizes["sample"])
            notes.append(
                f"{location}: using the {usable.sum():,} runs of its design that are independent draws."
            )
    options = node.only("file", "at") if isinstance(node.value, dict) else None
    data = at_labels(data, options and options.get("at"))
    along = [
        str(name)
        for name, each in data.variables.items()
        if each.dims == ("sample",) and name not in _BOOKKEEPING
    ]
    names = [
        name for name in along if name in data.coords and name != "sample" and data[name].dtype.kind == "f"
    ]
    names = named(inputs, along, "variable along `sample`") if inputs else names
    if not names:
        raise node.error("this cube stores no inputs along `sample`, so there is nothing to explain it by.")
    for name in names:
        if data[name].dtype.kind not in "fiub":
            data[name] = _numbered(data[name].values.tolist(), name, inputs or node)
    outputs = [
        name for name in str(tree.attrs.get("outputs", "")).split() if name in data and name not in names
    ]
    summary = tree.children["summary"].data_vars if "summary" in tree.children else {}
    conditions = {name for name in outputs if name.startswith("washout_")}
    conditions |= {str(name) for name, variable in summary.items() if variable.attrs.get("condition")}
    conditions |= {name for name, text in study.get("derived", {}).items() if parse(text).is_condition}
    relative = min(study["solve"]["rtol"], MOST_SOLVER_NOISE) if study.get("solve") else NoiseFloor.relative
    chunk = data["status"].encoding.get("chunks", [1])[0]
    data.attrs = {
        "block": {
            "sample": chunk
            * max(1, _ROWS_READ_AT_ONCE // chunk // (data["status"].size // data.sizes["sample"]))
        }
    }
    ends = [data.variables[name][[0, -1]].values.tolist() for name in names]
    state = [tree.attrs.get(key) for key in ("study", "retries", "model_fingerprint")]
    return GivenSample(
        data,
        names,
        outputs,
        digest([state, dict(data.sizes), ends]),
        location,
        frozenset(conditions),
        NoiseFloor(relative),
        usable,
        [str(dim) for dim in data["status"].dims if dim != "sample"],
        notes,
    )


def _from_table(node: ConfigNode, keys: ConfigNode, wanted: Sequence[str]) -> GivenSample:
    listed = keys["inputs"].value if "inputs" in keys else []
    listed = [name for name in (listed if isinstance(listed, list) else [listed]) if isinstance(name, str)]
    table = load_table(node, [name for name in (*listed, *wanted) if not is_pattern(name)])
    if "inputs" not in keys:
        raise keys.error(
            f"a table does not say which columns are inputs. List them under `inputs`: it has "
            f"{', '.join(table.names[:20])}."
        )
    columns = {identifier(name): name for name in table.names}
    if len(columns) < len(table.names):
        twin = next(name for name in table.names if name not in columns.values())
        raise node.error(
            f"'{twin}' differs from another heading only in punctuation. Rename it with `columns`."
        )
    inputs = list(dict.fromkeys(map(identifier, named(keys["inputs"], [*table.names, *columns], "column"))))
    table = table.without_idle_rows(table.names)
    asked = {identifier(each) for name in wanted for each in matching(name, [*table.names, *columns])}
    variables, outputs = {}, []
    for name, heading in columns.items():
        is_result = name not in (*inputs, *_BOOKKEEPING) and name.lower() not in LABEL_HEADINGS
        if name in inputs or name in asked or (is_result and "outputs" not in keys):
            if (variable := _column(table, heading, keys["inputs"] if name in inputs else None)) is not None:
                variables[name] = variable
                outputs += [name] * is_result
            elif name in asked:
                raise node.error(f"the column '{heading}' holds text, and not numbers, or true and false.")
    for name in {"status", "sample"} & set(variables):
        raise node.error(f"a cube keeps the name '{name}' for itself. Rename the column with `columns`.")
    usable = np.all([np.isfinite(variables[name].values) for name in inputs], axis=0)
    if not usable.all():
        table.note(f"left out {(~usable).sum():,} of {usable.size:,} rows that lack an input.")
    data = xr.Dataset(variables | {"status": xr.Variable("sample", np.zeros(len(table), int))})
    data.attrs["block"] = {"sample": _ROWS_READ_AT_ONCE}
    # A table cannot say that a column of ones is a condition, so it counts as one where it is asked for.
    conditions = frozenset(asked) | {name for name in outputs if table.is_text(columns[name])}
    return GivenSample(data, inputs, outputs, table.digest, "", conditions, usable=usable, notes=table.report)


def _column(table: Table, heading: str, inputs: ConfigNode | None) -> xr.Variable | None:
    """`inputs` is given for an input, which may hold labels. None for any other column of text."""
    if not table.is_text(heading):
        attrs = {"units": table.column(heading).unit or "1", "long_name": heading}
        return xr.Variable("sample", table.numbers(heading, missing=True), attrs)
    labels = table.labels(heading, missing=True)
    if inputs:
        return _numbered(labels, heading, inputs)
    if {label.lower() for label in set(labels)} <= set(_TRUTH):
        return xr.Variable("sample", [_TRUTH[label.lower()] for label in labels], {"long_name": heading})
    return None


def _numbered(labels: Sequence[str], name: str, node: ConfigNode) -> xr.Variable:
    """An input of text, as the numbers of its labels, from 1."""
    distinct = sorted(set(labels) - {""})
    if len(distinct) > MOST_LABELS:
        raise node.error(
            f"the input '{name}' has {len(distinct):,} different texts; the limit is {MOST_LABELS}."
        )
    numbers = {label: float(number) for number, label in enumerate(distinct, 1)}
    return xr.Variable(
        "sample", [numbers.get(label, np.nan) for label in labels], {"labels": json.dumps(distinct)}
    )

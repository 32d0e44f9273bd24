"""`uncertain.source`: whole rows of a table, or of an earlier cube, as the values of uncertain inputs."""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweepx.config.node import ConfigNode
from sweepx.cube.cube import open_cube
from sweepx.errors import unknown_name
from sweepx.formulas.formula import Formula
from sweepx.formulas.units import convert
from sweepx.tables.load import load_table
from sweepx.text import WARNING


@dataclass(frozen=True)
class SourceDraws:
    columns: dict[str, np.ndarray]
    notes: list[str]
    label: str

    @property
    def digest(self) -> str:
        return hashlib.sha256(np.array(list(self.columns.values())).tobytes()).hexdigest()


def read_source(
    node: ConfigNode,
    use: ConfigNode | None,
    units: Mapping[str, str | None],
    has_draws: Callable[[str], bool] = lambda key: True,
) -> SourceDraws:
    """The source's columns that have an input's name, in that input's unit; unconverted if that is None.

    `has_draws` is as for `Uncertain`.
    """
    label = "source" if "values" in node else _file(node).text()
    if found := source_cube(node):
        with _file(node).blame():
            rows = _from_cube(found[0], node, label, use, units, has_draws)
    else:
        table = load_table(node, known=units)
        names = _chosen(node, use, list(table.names), list(table.renamed), units)
        table = table.without_idle_rows(names)
        rows = SourceDraws(
            {name: table.numbers(name, units[name]) for name in names}, list(table.report), label
        )
    count = len(next(iter(rows.columns.values())))
    if count < 2:
        raise node.error(f"the source has {count} usable row{'s' * (count != 1)}; it needs at least two.")
    rows.notes.append(f"{label}: drawing {', '.join(rows.columns)} from {count:,} rows.")
    return rows


def source_cube(node: ConfigNode) -> tuple[xr.DataTree, str] | None:
    """The finished cube that a `source` names, with its place. None if it names a table."""
    if "values" in node:
        return None
    file = _file(node)
    if not ("://" in file.text() or file.path().is_dir() or file.path().suffix == ".zarr"):
        return None
    location = file.text() if "://" in file.text() else str(file.path())
    with file.blame():
        tree = open_cube(location)
    if not tree.attrs.get("complete"):
        raise node.error("this cube is not finished. Run its study again to finish it.")
    return tree, location


def _file(node: ConfigNode) -> ConfigNode:
    return node["file"] if isinstance(node.value, dict) else node


def _chosen(
    node: ConfigNode,
    use: ConfigNode | None,
    present: list[str],
    renamed: list[str],
    inputs: Mapping[str, object],
) -> list[str]:
    if use is None:
        for name in renamed:
            if name not in inputs:
                raise node["columns"][name].error(unknown_name("parameter", name, inputs))
        names = [name for name in inputs if name in present]
        if not names:
            raise node.error(
                f"no column of the source is named as an input. It has: {', '.join(present[:20])}. "
                "Rename with `source: {file: ..., columns: {our_name: its_name}}`."
            )
        return names
    for element in use.elements():
        for kind, known in (("parameter", inputs), ("column of the source", present)):
            if element.text() not in known:
                raise element.error(unknown_name(kind, element.text(), known))
    if not use.value:
        raise use.error("'use' is empty. Name the columns to take, or leave it out.")
    return list(dict.fromkeys(element.text() for element in use.elements()))


def _from_cube(
    tree: xr.DataTree,
    node: ConfigNode,
    label: str,
    use: ConfigNode | None,
    units: Mapping[str, str | None],
    has_draws: Callable[[str], bool],
) -> SourceDraws:
    options = (
        dict(node.only("file", "columns", "where", "at").items()) if isinstance(node.value, dict) else {}
    )
    draws = _at_one_point(_draws(tree, node, has_draws), node, options.get("at"))
    columns = {str(name): column for name, column in draws.variables.items() if column.dims == ("sample",)}
    status = columns.pop("status", None)
    columns = {name: column for name, column in columns.items() if column.dtype.kind in "fiub"}
    renamed = dict(options["columns"].items()) if "columns" in options else {}
    for theirs in renamed.values():
        if theirs.text() not in columns:
            raise theirs.error(unknown_name("variable along `sample`", theirs.text(), columns))
    taken = {theirs.text() for theirs in renamed.values()}
    ours = {name: column for name, column in columns.items() if name not in taken}
    ours |= {name: columns[theirs.text()] for name, theirs in renamed.items()}

    values = {}
    for name in _chosen(node, use, list(ours), list(renamed), units):
        values[name], wanted, given = (
            ours[name].values.astype(float),
            units[name],
            ours[name].attrs.get("units"),
        )
        if (wanted and given not in (None, "", "1")) or (wanted == "" and given == "%"):
            with renamed.get(name, node).blame():
                values[name] = convert(values[name], given, wanted)
    keep = np.isfinite(list(values.values())).all(axis=0) & (status is None or status.values == 0)
    group = "posterior" if _has_posterior(tree) else _group_of_estimates(tree)
    kept = [(group, "warnings")] if group else [("audit", "warnings"), ("summary", "input_warnings")]
    warnings = [
        text for at, key in kept if at in tree.children for text in tree.children[at].attrs.get(key, [])
    ]
    notes = [f"{WARNING}{label}: the {group or 'study'} warned: {warning}" for warning in warnings]
    if not keep.all():
        notes.append(
            f"{label}: left out {(~keep).sum():,} of {keep.size:,} samples that failed or are not finite."
        )
    if "where" in options:
        chosen = _where(options["where"], columns | ours)
        notes.append(f"{label}: `where` left out {(keep & ~chosen).sum():,} samples.")
        keep &= chosen
    return SourceDraws({name: column[keep] for name, column in values.items()}, notes, label)


def _has_posterior(tree: xr.DataTree) -> bool:
    return "posterior" in tree.children


def _group_of_estimates(tree: xr.DataTree) -> str | None:
    """The name of a group that estimates parameters, as a fit's does.

    Such a group has `parameter_unit`, and `draws` over `draw` and `parameter` if it can offer any.
    """
    return next((name for name, group in tree.children.items() if "parameter_unit" in group), None)


def _draws(tree: xr.DataTree, node: ConfigNode, has_draws: Callable[[str], bool]) -> xr.Dataset:
    """The cube's draws as variables along `sample`: those of its posterior, its estimates, or its runs."""
    if _has_posterior(tree):
        draws = tree.children["posterior"].to_dataset().drop_vars(["chain", "draw"])
        return draws.stack(sample=("chain", "draw"), create_index=False)
    if group := _group_of_estimates(tree):
        estimates = tree[group].dataset
        if not np.any(estimates.get("converged", 1)):
            raise node.error(f"this {group} did not converge, so it has no estimates to draw from.")
        if "draws" not in estimates.data_vars:
            raise node.error(
                f"this {group} has no draws, because nothing limits its parameters that are not "
                "identifiable. Give them 'min' and 'max' or a prior, or fix one, and fit again."
            )
        draws = estimates["draws"].rename(draw="sample").to_dataset("parameter").drop_attrs()
        for name, unit in zip(estimates["parameter"].values, estimates["parameter_unit"].values, strict=True):
            draws[name].attrs["units"] = str(unit)
        return draws
    if design := next((name for name in tree.children if not has_draws(name)), None):
        raise node.error(
            f"the runs of a `{design}` study are not independent draws. Use a `monte_carlo` cube."
        )
    if "sample" not in tree.dims:
        raise node.error(
            "this cube holds no draws. A source is a `monte_carlo` study without `keep: summary`, "
            "a `table` study or a fit."
        )
    return tree.to_dataset()


def at_labels(draws: xr.Dataset, at: ConfigNode | None) -> xr.Dataset:
    """The part of a cube that the key `at` picks."""
    labelled = [str(dim) for dim in draws.indexes if dim != "sample"]
    for dim, label in at.only(*labelled, kind="dimension").items() if at else ():
        labels = draws[dim].values.tolist()
        wanted = str(label.value) if isinstance(labels[0], str) else label.number()
        if not isinstance(wanted, str):  # The steps of a grid are computed, and a user copies six digits.
            nearest = labels[np.abs(draws[dim].values - wanted).argmin()]
            wanted = nearest if math.isclose(nearest, wanted, rel_tol=1e-5) else wanted
        if wanted not in labels:
            raise label.error(unknown_name(dim, str(wanted), map(str, labels)))
        draws = draws.isel({dim: labels.index(wanted)})
    return draws


def _at_one_point(draws: xr.Dataset, node: ConfigNode, at: ConfigNode | None) -> xr.Dataset:
    draws = at_labels(draws, at)
    for dim in map(str, draws["status"].dims if "status" in draws else draws.dims):
        if dim != "sample" and draws.sizes[dim] > 1:
            raise node.error(
                f"this cube also runs over '{dim}'. Pick one value with "
                f"`source: {{file: ..., at: {{{dim}: {draws[dim].values[0]}}}}}`."
            )
    return draws.squeeze([dim for dim, size in draws.sizes.items() if size == 1 and dim != "sample"])


def read_condition(node: ConfigNode, quoted: Callable[[str, str], float] | None = None) -> Formula:
    formula = node.formula(quoted)
    if not formula.is_condition:
        raise node.error(f"`where` must be a condition, such as mu > 0 or works == 1, not '{formula.text}'.")
    return formula


def _where(node: ConfigNode, columns: Mapping[str, xr.Variable]) -> np.ndarray:
    formula = read_condition(node)
    for name in formula.names:
        if name not in columns:
            raise node.error(unknown_name("variable along `sample`", name, columns))
    return np.asarray(formula.evaluate({name: columns[name].values for name in formula.names})) != 0

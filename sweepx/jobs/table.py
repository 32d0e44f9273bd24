"""`table`: one run for each row of a file, in the file's order."""

import difflib
from typing import Any

import numpy as np

from sweepx.config.node import ConfigNode
from sweepx.errors import unknown_name
from sweepx.jobs._base import Contribution, ModelJob
from sweepx.jobs._sweep import Samples, sweep_stage
from sweepx.study.provenance import Provenance
from sweepx.study.rows import RowBuilder
from sweepx.study.study import Study
from sweepx.tables.load import Table, load_table

LABEL_HEADINGS = {"id", "no", "row", "run", "index", "case", "label", "name", "sample", "scenario"}
_LIKELY_MISSPELT = 0.8  # difflib's similarity, from 0 to 1


class TableJob(ModelJob):
    def contribution(self) -> Contribution:
        study, node = self.study, self.node
        table = load_table(node, study.inputs.names)
        if table.period is not None:
            raise table.period.error("'repeat' belongs to a `series`, not to a table of runs.")
        varied = [name for name in table.names if name in study.inputs.names]
        table = table.without_idle_rows(varied)
        labels = _labels(study, node, table, [name for name in table.names if name not in varied])
        if not varied:
            raise node.error(f"no column of {table.file} is a parameter. Rename them with 'columns'.")
        columns = {name: table.numbers(name, study.inputs[name].unit) for name in varied}
        builder = RowBuilder(study, dict.fromkeys(varied, node))
        builder.check(columns, table.place)
        provenance = Provenance({f"the table {table.source}": table.digest}, table.report)

        def draw(start: int, stop: int) -> dict[str, np.ndarray]:
            return {name: values[start:stop] for name, values in columns.items()}

        taken = {*builder.problem.variables, *builder.coords(), "status", "steps"}
        samples = Samples(len(table), varied, draw, coords=_coordinates(labels, taken))
        return Contribution([sweep_stage(builder, samples)], [builder], provenance)

    def settings(self) -> dict[str, Any]:
        # The values of an inline table are in the cube as coordinates, and in its digest.
        return {"table": "in the study"} if "values" in self.node else super().settings()


def _labels(study: Study, node: ConfigNode, table: Table, names: list[str]) -> dict[str, list[str]]:
    """The label columns among `names`. Refuses a numeric column that may be a misspelt parameter."""
    labels, unread = {}, []
    for name in names:
        unknown = unknown_name("parameter", name, study.inputs.names)
        if table.is_text(name) or name.lower() in LABEL_HEADINGS:
            labels[name] = table.labels(name, missing=name.lower() not in LABEL_HEADINGS)
        elif name in study.available_outputs() or ("where" in node and name in str(node["where"].value)):
            unread.append(name)
        elif name in table.renamed:
            raise node["columns"][name].error(unknown)
        elif table.renamed and not difflib.get_close_matches(name, study.inputs.names, 1, _LIKELY_MISSPELT):
            unread.append(name)
        else:
            advice = "Rename the column, or choose the columns with `table: {file: ..., columns: {...}}`."
            raise node.error(f"in {table.file}: {unknown}\n{advice}")
    if unread:
        table.note(f"these columns are no parameters, and are not read: {', '.join(unread)}.")
    return labels


def _coordinates(labels: dict[str, list[str]], taken: set[str]) -> dict[str, list[str]]:
    """Each label column under its own name. The first that tells all rows apart also names `sample`."""
    coords = {}
    for heading, values in labels.items():
        name = "".join(letter if letter.isalnum() else "_" for letter in heading).strip("_") or "label"
        if "sample" not in coords and all(values) and len(set(values)) == len(values):
            coords["sample"] = values
            if name == "sample":
                continue
        while name in taken or name in coords or name == "sample":
            name += "_label"
        coords[name] = values
    return coords


JOB = TableJob

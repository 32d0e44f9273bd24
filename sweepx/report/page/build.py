"""Puts a cube's outline together, with the reasons for doubt at its head."""

import numpy as np
import xarray as xr

from sweepx.report.page import failures, method, runs
from sweepx.report.page.outline import Outline
from sweepx.report.reading import Source, json_attr
from sweepx.report.status_counts import Outcomes, count_outcomes
from sweepx.text import counted, listed, per_cent


def outline_of(source: Source) -> Outline:
    tree = source.tree
    outcomes = count_outcomes(tree.to_dataset()["status"]) if "status" in tree.data_vars else Outcomes()
    outline = Outline(source.name or str(tree.attrs.get("model")), _subtitle(source, outcomes))
    with np.errstate(all="ignore"):  # Outputs may be infinite or NaN.
        outline.add_groups(tree)
        if "status" in tree.data_vars and not _is_analysed(tree):
            outline.add(runs.TITLE, runs.parts(tree, outcomes))
        outline.add(failures.TITLE, failures.parts(tree, outcomes))
    if outcomes.failed:
        _lead_with_failures(outline, outcomes)
        outline.method.append(f"{_failed(outcomes)}.")
    elif outcomes.succeeded > 1 and not outcomes.waiting and not source.chosen:
        outline.method.append(f"All {outcomes.succeeded:,} runs succeeded.")
    if not tree.attrs.get("complete"):
        stages = source.progress[bool(outcomes.counts) :]
        outline.alerts += [
            f"So far, {stage.failed:,} {stage.unit} failed." for stage in stages if stage.failed
        ]
        outline.alerts.insert(0, _unfinished(source, outcomes))
        outline.method.append("The study was not finished when this was written.")
    outline.add(method.TITLE, method.parts(tree, outline.method))
    return outline


def _is_analysed(tree: xr.DataTree) -> bool:
    """Whether the runs are only a design's, which its group sums up."""
    return bool(tree.children) and "sample" in tree.dims and "table" not in json_attr(tree, "study")


def _subtitle(source: Source, outcomes: Outcomes) -> str:
    facts = [f"Model {source.tree.attrs.get('model')}"]
    if outcomes.counts:
        facts += [counted(outcomes.counts.total(), "run"), f"{outcomes.failed:,} failed"]
        facts += [f"{outcomes.waiting:,} not yet run"] if outcomes.waiting else []
    for stage in source.progress[bool(outcomes.counts) :]:
        facts.append(f"{stage.done:,} of {stage.total:,} {stage.unit} done, {stage.failed:,} failed")
    if source.chosen:
        facts.append(f"shown only at {listed(source.chosen)}; an analysis's warnings concern the whole cube")
    return " · ".join(facts)


def _failed(outcomes: Outcomes) -> str:
    finished = outcomes.failed + outcomes.succeeded
    runs_ = counted(finished, "finished run" if outcomes.waiting else "run")
    return f"{outcomes.failed:,} of {runs_} ({per_cent(outcomes.failed / finished)}) failed"


def _lead_with_failures(outline: Outline, outcomes: Outcomes) -> None:
    """An analysis counts the same failures, and what it adds to the count is kept."""
    count = _failed(outcomes)
    added = [alert.removeprefix(f"{count}.") for alert in outline.alerts if alert.startswith(f"{count}.")]
    causes = listed([f"“{name}” ({number:,})" for name, number, _ in outcomes.causes()])
    others = [alert for alert in outline.alerts if not alert.startswith(f"{count}.")]
    outline.alerts = [
        f"{count}, with the status {causes}.{''.join(added)} See “{failures.TITLE}” below.",
        *others,
    ]


def _unfinished(source: Source, outcomes: Outcomes) -> str:
    done = [f"{stage.done:,} of {stage.total:,} {stage.unit}" for stage in source.progress]
    if not done and outcomes.counts:
        done = [f"{outcomes.counts.total() - outcomes.waiting:,} of {outcomes.counts.total():,} runs"]
    return (
        f"This study is not finished{f': {listed(done)} are done' if done else ''}. What is shown comes from "
        "those alone, and need not be typical of the rest. Running the study again goes on from here."
    )

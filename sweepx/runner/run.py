"""Takes a cube from whatever state it is in to the finished one that a job describes.

Every step can be cut short and repeated. The plan is written first, then the structure, the blocks and the
analysis, each with its record; the root's metadata is replaced in one write, and is all that readers go by.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from sweepx.cube.cube import ANALYSIS, OWN, STRUCTURE, Cube, Record
from sweepx.cube.lease import Lease, require_lease
from sweepx.cube.metadata import group_files, structure_files
from sweepx.cube.stores import Store
from sweepx.jobs import Job, choose_job
from sweepx.runner.context import RunContext
from sweepx.runner.executor import Executor, LocalExecutor, Task
from sweepx.runner.job import Stage, SweepStage
from sweepx.runner.manifest import Plan, check_continues, digest, make_plan, root_attrs
from sweepx.runner.progress import Reporter
from sweepx.text import format_bytes

_DISCARDED = "analysed and removed"


@dataclass(frozen=True)
class RunOptions:
    backend: str = "auto"
    workers: int | None = None
    overwrite: bool = False
    retry_failed: bool = False
    part: tuple[int, int] | None = None  # I of N, counted from 1


def run_job(
    job: Job, files: Store, options: RunOptions, reporter: Reporter, crew: Executor | None = None
) -> bool:
    """Returns whether the cube is complete, which it is unless other parts have work left."""
    return _Run(job, Cube(files), options, reporter, crew or LocalExecutor()).to_the_end()


class _Run:
    def __init__(self, job: Job, cube: Cube, options: RunOptions, reporter: Reporter, crew: Executor) -> None:
        self.asked = self.job = job
        self.cube, self.options, self.reporter, self.crew = cube, options, reporter, crew
        self.plan: Plan = {}
        self.backend = ""
        self.lease = ""
        self._share = options.part
        self._open = False
        self._works: dict[Job, RunContext] = {}

    def to_the_end(self) -> bool:
        self._refuse_what_is_no_cube()
        with self._run_lease() as lease:
            self.lease = lease.key
            if not self.options.part:
                self.cube.files.remove_half_written()
            stored = self._settle_plan()
            if stored == self.plan and self._is_analysed() and self._discards_runs():
                return self._finish()
            self._refuse_what_cannot_fit(stored)
            if stored is None:
                self._rehearse_and_begin()
            elif stored != self.plan:
                self._open_for_writing()
            upstream = self.plan["origin"]
            for position in range(len(self.job.stages)):
                records = self._complete_stage(position, upstream)
                if records is None:
                    return False
                upstream = digest([upstream, [record.checksums for record in records]])
            return self._finish()

    def _refuse_what_is_no_cube(self) -> None:
        attrs = self.cube.attrs()
        if self.cube.plan() is not None or self.cube.is_vacant():
            return
        if attrs is None:
            raise self.cube.error(
                "this holds something that is not a sweepx cube, and is never replaced. Choose another path."
            )
        if not self.options.overwrite:
            raise self.cube.error(
                f"this cube's {OWN}/plan.json is missing or damaged, so it cannot be resumed. "
                "Choose another output path, or replace it with --overwrite."
            )

    def _run_lease(self) -> Lease:
        part = list(self.options.part or ())
        claim = {"part": part, "study": digest([make_plan(self.asked), self.options.retry_failed])}

        def is_sibling(other: dict[str, Any]) -> bool:
            theirs = other.get("part") or [None]
            return (
                bool(part)
                and other.get("study") == claim["study"]
                and theirs[1:] == part[1:]
                and theirs != part
            )

        return Lease(self.cube.files, "run", claim, allows=is_sibling, notify=self.reporter.say)

    @contextlib.contextmanager
    def _alone(self) -> Iterator[None]:
        """Parts share a cube, and take turns at changing its structure."""
        with Lease(self.cube.files, "edit", wait=True) if self.options.part else contextlib.nullcontext():
            require_lease(self.cube.files, self.lease)
            yield

    def _settle_plan(self) -> Plan | None:
        """Sets the job and the plan to follow. Returns the stored plan, if the run goes on with it."""
        stored = None if self.options.overwrite else self.cube.plan()
        if stored and not any(map(self.cube.has_records, stored["stages"])):
            stored = None  # It holds no result, so a study that has been mended since may take its place.
        if stored is None:
            self.plan = make_plan(self.job)
            return None
        numerics = self.asked.study.numerics
        original = {key: stored["study"].get("solve", numerics)[key] for key in numerics}
        retrying = numerics != original and (self.options.retry_failed or numerics in stored["retries"])
        if retrying:
            self.job = choose_job(self.asked.study.with_numerics(original))
        check_continues(self.job, stored, self.cube.files.location)
        if self.options.retry_failed and not retrying:
            raise self.cube.error(
                "the failed runs would fail the same way again. Change rtol, atol, solver or max_steps "
                "under `solve` for --retry-failed."
            )
        self.plan = make_plan(self.job, stored)
        if retrying and numerics not in stored["retries"]:
            self.plan["retries"] = [*stored["retries"], numerics]
        self.backend = (self.cube.attrs() or {}).get("backend", "")
        return stored

    def _refuse_what_cannot_fit(self, stored: Plan | None) -> None:
        free, sweep = self.cube.files.free_bytes(), self._sweep()
        if free is None or sweep is None:
            return
        records = self.cube.records(sweep.name).values() if stored else ()
        done = sum(record.runs for record in records if record.checksums)
        needed = sweep.stored_bytes * max(sweep.runs - done, 0) // sweep.runs
        if needed > free and not (self.options.overwrite and needed <= free + self.cube.files.used_bytes()):
            root = self.job.study.root
            blamed = self.job.node if self.job.node is not root else root.get("grid") or root
            raise blamed.error(
                f"{sweep.runs:,} runs need up to {format_bytes(needed)}, and there is room for "
                f"{format_bytes(free)} ({self.cube.files.location}). Use fewer runs, name fewer `outputs`, "
                "or write somewhere else."
            )

    def _rehearse_and_begin(self) -> None:
        stage, work = self.job.stages[0], self._work(self.job)
        with self.reporter.waiting("Compiling"):
            self.backend = self.crew.rehearse(stage, work, self.lease, thorough=self.options.overwrite)
        with self._alone():
            if self.options.overwrite or self.cube.plan() != self.plan:
                self.cube.clear()
                self.cube.write_plan(self.plan)
        self._open_for_writing()

    def _open_for_writing(self) -> None:
        """Withdraws the analysis, which new blocks would contradict, and publishes the cube as unfinished."""
        if self._open:
            return
        with self._alone():
            self.cube.forget(ANALYSIS)
            stored = self.cube.plan() or self.plan
            for name, stage in stored["stages"].items():
                for index in range(self.plan["stages"].get(name, {}).get("blocks", 0), stage["blocks"]):
                    self.cube.forget(name, index)
            self.cube.write_plan(self.plan)
            self._write_structure()
            self.cube.publish(root_attrs(self.plan, self.backend, complete=False), STRUCTURE)
            self.cube.remove_groups()
        self._open = True

    def _write_structure(self) -> None:
        signature = digest(self.plan)
        if self._is_sound(self.cube.record(STRUCTURE), signature):
            return
        sweep = self._sweep()
        if sweep and sweep.keep:
            contents = structure_files(sweep.coords(), sweep.visible_arrays())
        else:
            contents = structure_files(sweep.setup.coords() if sweep else {}, [])
        self.cube.write_block(STRUCTURE, 0, contents, signature=signature)

    def _complete_stage(self, position: int, upstream: str) -> list[Record] | None:
        """Returns the stage's records, or None if other parts have blocks of it left."""
        stage = self.job.stages[position]
        settings = digest(self.plan["study"])
        count, retries = self.plan["stages"][stage.name]["blocks"], self.plan["retries"]
        signatures = [digest([upstream, stage.signature(index) or settings]) for index in range(count)]
        mine = range(self._share[0] - 1, count, self._share[1]) if self._share else range(count)
        records = self.cube.records(stage.name)
        with self.reporter.waiting("Checking the stored blocks"):
            sound = {index for index in mine if self._is_sound(records.get(index))}
        current = {index for index in sound if records[index].signature == signatures[index]}
        tasks = [Task(index, signatures[index], index in sound) for index in mine if index not in current]
        worked = self._run_tasks(self.job, position, tasks, mine, records)
        for number, numerics in enumerate(retries, 1):
            failing = [index for index in mine if records[index].failed and records[index].retries < number]
            if failing:
                again = choose_job(self.job.study.with_numerics(numerics))
                make_plan(again, self.plan)
                tasks = [Task(index, signatures[index], True, number) for index in failing]
                worked = self._run_tasks(again, position, tasks, mine, records)
        if self._share:
            records = self.cube.records(stage.name)
            for index, signature in enumerate(signatures):
                record = records.get(index, Record())
                if record.signature != signature or (record.failed and record.retries < len(retries)):
                    return None
            if worked:  # The other parts have ended, so what follows is left to this one.
                self._share = None
        return [records[index] for index in range(count)]

    def _run_tasks(
        self, job: Job, position: int, tasks: list[Task], mine: range, records: dict[int, Record]
    ) -> bool:
        if not tasks:
            return False
        self._open_for_writing()
        stage = job.stages[position]
        retrying = tasks[0].retry > 0
        if retrying:
            total, done = sum(records[task.index].failed for task in tasks), 0
        else:
            total = sum(map(stage.block_runs, mine))
            done = total - sum(stage.block_runs(task.index) - _reused(stage, task, records) for task in tasks)

        def finished(task: Task, record: Record) -> None:
            runs = records[task.index].failed if retrying else record.runs - _reused(stage, task, records)
            records[task.index] = record
            self.reporter.advance(runs, record.failed)

        with self.reporter.counting(f"retried {stage.unit}" if retrying else stage.unit, done, total):
            self.crew.run(stage, self._work(job), tasks, self.lease, finished)
        return True

    def _finish(self) -> bool:
        with self._alone():
            analysed = self._is_analysed()
            if not analysed:
                with self.reporter.waiting("Analysing"):
                    groups = self.job.analyse(self._work(self.job))
                require_lease(self.cube.files, self.lease)
                files = {name: group_files(name, group) for name, group in groups.items()}
                self.cube.write_groups(files, digest(self.plan))
            self._write_structure()
            complete = (self.cube.attrs() or {}).get("complete")
            if not (analysed and complete and self.cube.is_published(STRUCTURE, ANALYSIS)):
                records = [r for stage in self.job.stages for r in self.cube.records(stage.name).values()]
                backend = " ".join(sorted({name for record in records for name in record.backend.split()}))
                self.cube.publish(root_attrs(self.plan, backend, complete=True), STRUCTURE, ANALYSIS)
            if self._discards_runs():
                self._discard_runs()
        return True

    def _discard_runs(self) -> None:
        for index, record in self.cube.records(SweepStage.name).items():
            if record.checksums:
                self.cube.write_record(
                    SweepStage.name, index, replace(record, signature=_DISCARDED, checksums={})
                )
        self.cube.files.remove(f"{OWN}/arrays")

    def _discards_runs(self) -> bool:
        sweep = self._sweep()
        return sweep is not None and not sweep.keep

    def _is_analysed(self) -> bool:
        return self._is_sound(self.cube.record(ANALYSIS), digest(self.plan))

    def _is_sound(self, record: Record | None, signature: str | None = None) -> bool:
        if record is None or record.signature == _DISCARDED or signature not in (None, record.signature):
            return False
        return not self.cube.damage(record)

    def _sweep(self) -> SweepStage | None:
        return next((stage for stage in self.job.stages if isinstance(stage, SweepStage)), None)

    def _work(self, job: Job) -> RunContext:
        if job not in self._works:
            options = self.options
            self._works[job] = RunContext(
                self.cube.files, job.stages, options.backend, options.workers, self.reporter.say
            )
        return self._works[job]


def _reused(stage: Stage, task: Task, records: dict[int, Record]) -> int:
    return records[task.index].runs if task.reuse and isinstance(stage, SweepStage) else 0

"""Tells the user how a run is going: a bar on a terminal, a line now and then in a log."""

import contextlib
import threading
import time
from collections.abc import Iterator
from datetime import timedelta

from rich.progress import BarColumn, Progress, TextColumn

from sweepx.text import console, printable

_FIRST_LOG_SECONDS = 2.0
_LONGEST_LOG_SECONDS = 60.0


class ProgressReporter:
    """Writes to standard error. With `quiet`, only what `say` is given."""

    def __init__(self, *, quiet: bool = False) -> None:
        self._console, self._quiet = console(stderr=True), quiet
        self._live = self._console.is_terminal and not self._console.is_dumb_terminal and not quiet
        self._bar: Progress | None = None
        self._said: set[str] = set()
        self._activities: list[str] = []

    def say(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            self._print(line)

    @contextlib.contextmanager
    def waiting(self, activity: str) -> Iterator[None]:
        """For work of unknown length: a spinner, or one line if it turns out to take a while.

        The line is for a log, and for a terminal that already shows a bar or another spinner.
        """
        spins = self._live and not self._bar and not self._activities
        line = threading.Timer(_FIRST_LOG_SECONDS, self._print, [f"{activity}..."])
        if not spins and not self._quiet and activity not in self._activities:
            line.start()
        self._activities.append(activity)
        try:
            with self._console.status(activity) if spins else contextlib.nullcontext():
                yield
        finally:
            line.cancel()
            self._activities.remove(activity)

    @contextlib.contextmanager
    def counting(self, unit: str, done: int, total: int) -> Iterator[None]:
        """Within this, `advance` counts up from `done`."""
        self._unit, self._before, self._done, self._total, self._failed = unit, done, done, total, 0
        self._began = time.monotonic()
        self._next_line = _FIRST_LOG_SECONDS
        if done and not self._quiet:
            self._print(f"Going on from {done:,} of {total:,} {unit}.")
        if self._live:
            columns = BarColumn(bar_width=20), TextColumn("{task.description}", markup=False)
            self._bar = Progress(*columns, console=self._console, transient=True, refresh_per_second=4)
            self._bar.add_task(self._line(), total=total, completed=done)
        try:
            with self._bar or contextlib.nullcontext():
                yield
        finally:
            self._bar = None
        runs, seconds = self._done - done, time.monotonic() - self._began
        if not self._quiet and seconds >= 1:
            finished = (
                f"Finished {runs:,} {unit.removesuffix('s') if runs == 1 else unit} in {seconds:,.1f} s"
            )
            self._print(f"{finished} ({_rate(runs / seconds)} a second)." if runs > 1 else f"{finished}.")

    def note(self, line: str) -> None:
        """Progress within a block, which `advance` cannot count."""
        if self._bar:
            self._bar.update(self._bar.task_ids[0], description=f"{self._line()}. {printable(line)}")
        elif not self._quiet:
            self._print(line)

    def advance(self, runs: int, failed: int) -> None:
        self._done += runs
        self._failed += failed
        elapsed = time.monotonic() - self._began
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=self._done, description=self._line())
        elif not self._quiet and elapsed >= self._next_line and self._done < self._total:
            self._next_line = elapsed + min(elapsed, _LONGEST_LOG_SECONDS)
            self._print(self._line())

    def _line(self) -> str:
        parts = [
            f"{self._done:,} of {self._total:,} {self._unit} ({100 * self._done // max(self._total, 1)}%)"
        ]
        if self._failed:
            parts.append(f"{self._failed:,} failed")
        if self._done > self._before:
            rate = (self._done - self._before) / max(time.monotonic() - self._began, 1e-6)
            parts.append(
                f"{_rate(rate)}/s, {timedelta(seconds=round((self._total - self._done) / rate))} left"
            )
        return ", ".join(parts)

    def _print(self, line: str) -> None:
        self._console.print(printable(line), soft_wrap=True)


def _rate(per_second: float) -> str:
    return f"{per_second:,.0f}" if per_second >= 100 else f"{per_second:.3g}"

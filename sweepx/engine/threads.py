"""Shares rows out among threads, in slices short enough for an even finish and a prompt Ctrl-C."""

import threading
import time
from collections.abc import Callable

_SLICE_SECONDS = 0.02
_MOST_GROWTH = 8
_POLL_SECONDS = 0.1


class Pace:
    """How many groups of rows fill a slice, learnt from the slices so far."""

    def __init__(self) -> None:
        self.groups = 1
        self.seconds_per_group = float("inf")

    def record(self, groups: int, seconds: float) -> None:
        self.seconds_per_group = max(seconds, 1e-9) / groups
        fitting = int(_SLICE_SECONDS / self.seconds_per_group)
        self.groups = max(1, min(fitting, _MOST_GROWTH * groups))


def share_out(run: Callable[[int, int], None], rows: int, group: int, workers: int, pace: Pace) -> None:
    """Calls `run(start, stop)` over all rows, with every start a multiple of `group`."""
    groups = -(-rows // group)
    if groups * pace.seconds_per_group < _SLICE_SECONDS / 40:  # Less work than starting threads is.
        began = time.perf_counter()
        run(0, rows)
        pace.record(groups, time.perf_counter() - began)
        return
    _Crew(run, rows, group, min(workers, groups), pace).finish()


class _Crew:
    """Threads that take slices from one queue. The caller only waits, so that it can be interrupted."""

    def __init__(self, run: Callable[[int, int], None], rows: int, group: int, size: int, pace: Pace) -> None:
        self._run, self._rows, self._group, self._size, self._pace = run, rows, group, size, pace
        self._lock = threading.Lock()
        self._next = 0
        self._errors: list[Exception] = []

    def finish(self) -> None:
        threads = [threading.Thread(target=self._work, daemon=True) for _ in range(self._size)]
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive():
                    thread.join(_POLL_SECONDS)
        finally:
            self._cancel()
        if self._errors:
            raise self._errors[0]

    def _cancel(self) -> None:
        with self._lock:
            self._next = self._rows

    def _take(self) -> tuple[int, int]:
        with self._lock:
            start = self._next
            left = -(-(self._rows - start) // self._group)
            groups = min(self._pace.groups, -(-left // (2 * self._size - 1)))
            self._next = min(self._rows, start + groups * self._group)
            return start, self._next

    def _work(self) -> None:
        try:
            while True:
                start, stop = self._take()
                if start == stop:
                    return
                began = time.perf_counter()
                self._run(start, stop)
                self._pace.record(-(-(stop - start) // self._group), time.perf_counter() - began)
        except Exception as error:
            self._errors.append(error)
            self._cancel()

"""Lays out a thread's scratch memory. Allocations whose live ranges do not overlap share an address.

Offsets are assigned as registers are in Poletto and Sarkar 1999, "Linear scan register allocation", ACM
TOPLAS 21, 895.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

ALIGNMENT = 64


@dataclass(eq=False)
class CallFrame:
    """The program, or one function that it calls. Frames share no memory.

    `loops` has an entry for each loop being written: the allocations from just outside it that it uses.
    """

    loops: list[set["Allocation"]] = field(default_factory=list)


@dataclass(frozen=True)
class ProgramPoint:
    """A position in the code. `depth` counts the enclosing loops, and `time` grows as code is written."""

    frame: CallFrame
    depth: int
    time: int


@dataclass(eq=False)
class Allocation:
    """`size` bytes that are live from `start` until the time `end`."""

    number: int
    size: int
    start: ProgramPoint
    end: float


class ScratchAllocator:
    """Records live ranges while the code is written, and assigns offsets at the end."""

    def __init__(self, smallest: int = 32) -> None:
        self._smallest = smallest
        self._frame = CallFrame()
        self._time = 0
        self._allocations: list[Allocation] = []

    def now(self) -> ProgramPoint:
        self._time += 1
        return ProgramPoint(self._frame, len(self._frame.loops), self._time)

    def reserve(self, size: int, start: ProgramPoint | None = None) -> Allocation:
        """Allocates at least `size` bytes. Without `start` they are always live, and so never shared."""
        size = -(-size // ALIGNMENT) * ALIGNMENT if size > self._smallest else self._smallest
        allocation = Allocation(
            len(self._allocations),
            size,
            start or ProgramPoint(CallFrame(), 0, 0),
            start.time if start else math.inf,
        )
        self._allocations.append(allocation)
        return allocation

    def use(self, allocation: Allocation) -> None:
        """Extends a live range to this point, or to the end of the outermost loop begun since it started.

        An allocation of another frame stays live for good, since the function may be called from anywhere.
        """
        if allocation.start.frame is not self._frame:
            allocation.end = math.inf
        elif len(self._frame.loops) > allocation.start.depth:
            self._frame.loops[allocation.start.depth].add(allocation)
        else:
            allocation.end = max(allocation.end, self._time + 0.5)

    @contextlib.contextmanager
    def loop(self) -> Iterator[None]:
        """Encloses a loop's body. What the body uses from outside stays live until the loop ends."""
        self._frame.loops.append(set())
        yield
        for allocation in self._frame.loops.pop():
            self.use(allocation)

    @contextlib.contextmanager
    def function(self) -> Iterator[None]:
        """Encloses the body of a called function, which gets a frame of its own."""
        caller, self._frame = self._frame, CallFrame()
        yield
        self._frame = caller

    def assign_offsets(self) -> tuple[list[int], int]:
        """The offset of each allocation, by its number, and the total size. Both are in bytes."""
        events = [(allocation.start.time, 0, allocation.number) for allocation in self._allocations]
        endings = [(allocation.end, 1, allocation.number) for allocation in self._allocations]
        offsets = [0] * len(self._allocations)
        free: dict[tuple[CallFrame, int], list[int]] = defaultdict(list)
        total = 0
        for _, ends, number in sorted([*events, *endings]):
            allocation = self._allocations[number]
            unused = free[allocation.start.frame, allocation.size]
            if ends:
                unused.append(offsets[number])
            elif unused:
                offsets[number] = unused.pop()
            else:
                offsets[number] = total + -total % min(allocation.size, ALIGNMENT)
                total = offsets[number] + allocation.size
        return offsets, total

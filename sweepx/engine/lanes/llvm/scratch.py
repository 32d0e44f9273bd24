"""Lays out a thread's working memory. Things that are never needed at the same time share an address."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

ALIGNMENT = 64


@dataclass(eq=False)
class Frame:
    """The timeline of one called function, or of the program. Frames share no memory."""

    loops: list[set["Space"]] = field(default_factory=list)


@dataclass(frozen=True)
class Moment:
    frame: Frame
    depth: int
    time: int


@dataclass(eq=False)
class Space:
    number: int
    size: int
    start: Moment
    end: float


class Scratch:
    """Follows the code as it is written, to learn from when to when each space is in use."""

    def __init__(self) -> None:
        self._frame = Frame()
        self._time = 0
        self._spaces: list[Space] = []

    def now(self) -> Moment:
        self._time += 1
        return Moment(self._frame, len(self._frame.loops), self._time)

    def reserve(self, size: int, start: Moment | None = None) -> Space:
        """Without `start`, the space is never shared."""
        size = -(-size // ALIGNMENT) * ALIGNMENT if size > 32 else 32
        space = Space(
            len(self._spaces), size, start or Moment(Frame(), 0, 0), start.time if start else math.inf
        )
        self._spaces.append(space)
        return space

    def use(self, space: Space) -> None:
        if space.start.frame is not self._frame:
            space.end = math.inf
        elif len(self._frame.loops) > space.start.depth:
            self._frame.loops[space.start.depth].add(space)
        else:
            space.end = max(space.end, self._time + 0.5)

    @contextlib.contextmanager
    def loop(self) -> Iterator[None]:
        """What a loop uses from outside is needed until its last round."""
        self._frame.loops.append(set())
        yield
        for space in self._frame.loops.pop():
            self.use(space)

    @contextlib.contextmanager
    def function(self) -> Iterator[None]:
        caller, self._frame = self._frame, Frame()
        yield
        self._frame = caller

    def layout(self) -> tuple[list[int], int]:
        """The offset of each space, and the bytes in all."""
        events = [(space.start.time, 0, space.number) for space in self._spaces]
        endings = [(space.end, 1, space.number) for space in self._spaces]
        offsets = [0] * len(self._spaces)
        free: dict[tuple[Frame, int], list[int]] = defaultdict(list)
        total = 0
        for _, ends, number in sorted([*events, *endings]):
            space = self._spaces[number]
            unused = free[space.start.frame, space.size]
            if ends:
                unused.append(offsets[number])
            elif unused:
                offsets[number] = unused.pop()
            else:
                offsets[number] = total + -total % min(space.size, ALIGNMENT)
                total = offsets[number] + space.size
        return offsets, total

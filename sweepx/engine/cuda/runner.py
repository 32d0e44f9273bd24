"""Loads a kernel's PTX on this process's cards, and launches it. Needs neither JAX nor the compiler."""

import itertools
import math
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from sweepx.engine.cuda import CardError, OverdueError, driver
from sweepx.engine.signature import Arrays, CompiledKernel, Pace
from sweepx.text import format_bytes

_WARP = 32
_ALIGNMENT = 256
_LAUNCH_SECONDS = 0.2
_WATCHDOG_SECONDS = 0.8
"""A thread gives up after this long on a card that drives a display. Windows resets such a card after 2 s."""
_NO_DEADLINE = 2**62


class CudaRunner:
    """See `lanes/llvm/gpu.py` for the kernel's arguments. Each call takes a stream that is idle."""

    group = _WARP

    def __init__(self, compiled: CompiledKernel, share: driver.Share) -> None:
        self._names = list(compiled.outputs)
        self._scratch_bytes: int = compiled.details["scratch_bytes"]
        self._block: int = compiled.details["block"]
        self._functions: dict[driver.Card, Any] = {}
        self._threads: dict[driver.Card, int] = {}
        for card in driver.cards(share):
            module, function = card.load(compiled.code, compiled.details["entry"])
            weakref.finalize(self, card.retire, module)
            self._functions[card], self._threads[card] = function, self._fitting_threads(card, function)
        self._idle = driver.idle_streams(share)
        streams = driver.STREAMS_PER_CARD * len(self._threads)
        self.pace = Pace(max(self._threads.values()), _LAUNCH_SECONDS, streams)

    def _fitting_threads(self, card: driver.Card, function: Any) -> int:
        """As many as the card runs at once, unless their scratch would take over half a stream's memory."""
        fitting = card.room // 2 // self._scratch_bytes // self._block * self._block
        if threads := min(card.resident_threads(function, self._block), fitting):
            return threads
        needed = format_bytes(self._scratch_bytes * self._block)
        raise CardError(f"the {card.name} has no room for the {needed} that {self._block} runs work in")

    def bind(self, shared: Arrays) -> Callable[[np.ndarray, Arrays], None]:
        def run(rows: np.ndarray, results: Arrays) -> None:
            outputs, stream = [results[name] for name in self._names], self._idle.get()
            try:
                stream.card.activate()
                most = self._fitting_rows(stream.card, shared, [rows, *outputs])
                for start in range(0, len(rows), most):
                    part = slice(start, start + most)
                    self._launch(stream, [*shared.values(), rows[part]], [each[part] for each in outputs])
            except CardError as error:
                if len(self._threads) == 1 or isinstance(error, OverdueError):
                    raise
                raise CardError(f"on card {stream.card.ordinal}, the {stream.card.name}, {error}") from None
            finally:
                self._idle.put(stream)

        return run

    def _fitting_rows(self, card: driver.Card, shared: Arrays, by_row: list[np.ndarray]) -> int:
        taken = self._threads[card] * self._scratch_bytes + sum(array.nbytes for array in shared.values())
        taken += (_ALIGNMENT + 8) * (len(shared) + len(by_row) + 3)
        each = sum(array.itemsize * math.prod(array.shape[1:]) for array in by_row)
        if (most := (card.room - taken) // max(each, 1)) > 0:
            return most
        raise CardError(f"the {card.name} has no room for the inputs and outputs of one run")

    def _launch(self, stream: driver.Stream, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        """The last of the `inputs` is the rows."""
        card, count = stream.card, len(inputs[-1])
        blocks = -(-min(count, self._threads[card]) // self._block)
        counters = np.zeros(2, np.int64)
        arrays = [*inputs, *outputs, counters]
        sizes = [array.nbytes for array in arrays]
        sizes += [8 * len(arrays), blocks * self._block * self._scratch_bytes]
        *offsets, total = itertools.accumulate((size + -size % _ALIGNMENT for size in sizes), initial=0)
        start = stream.memory(total)
        *addresses, table, scratch = (start + offset for offset in offsets)
        pointers = np.array(addresses, np.uint64)

        uploads = [*zip(addresses, inputs, strict=False), (addresses[-1], counters), (table, pointers)]
        for address, array in uploads:
            stream.upload(address, array)
        cycles = int(_WATCHDOG_SECONDS * card.hertz) if card.has_watchdog else _NO_DEADLINE
        stream.launch(self._functions[card], blocks, self._block, [scratch, table, count, cycles])
        # A copy to ordinary memory waits for the launch too, but may hold up other threads' calls meanwhile.
        stream.wait()
        for array, address in zip([*outputs, counters], addresses[len(inputs) :], strict=True):
            stream.download(array, address)
        stream.wait()
        if counters[1]:
            raise OverdueError(
                f"the {card.name} drives a display, so it allows only {_WATCHDOG_SECONDS:g} s for a run"
            )

"""A stand-in for NVIDIA's driver, which runs PTX on the CPU and can be told to fail.

It is a real `libcuda.so.1`, so the launcher reaches it through the real `cuda-bindings`. It holds the
launcher to the rules of the driver API's manual: a current context, handles that belong to it, copies within
an allocation, and work that is only sure to be done once its stream has been waited for.
"""

import collections
import contextlib
import ctypes
import functools
import inspect
import itertools
import sys
import threading
from ctypes import c_char_p, c_int, c_size_t, c_uint, c_uint64, c_void_p
from dataclasses import dataclass, field

import numpy as np
import ptx_emulator
import pytest

from sweepx.engine.cuda import driver

INVALID_VALUE, OUT_OF_MEMORY, NO_DEVICE, INVALID_CONTEXT, INVALID_PTX = 1, 2, 100, 201, 218
ILLEGAL_ADDRESS, SYSTEM_DRIVER_MISMATCH, NOT_FOUND = 700, 803, 500
_GUARD = 4096
_SHIM = """
void *(*find)(const char *);
int cuGetProcAddress_v2(const char *name, void **found, int version, unsigned long flags, int *status) {
    *found = find(name);
    if (status) *status = !*found;
    return 0;
}
"""
_active = None


@dataclass(eq=False)
class FakeCard:
    name: str = "Stand-in"
    capability: tuple = (9, 0)
    memory: int = 2**28
    multiprocessors: int = 2
    bus: int = 0
    has_watchdog: bool = False
    #: How many of its cycles, at 1 GHz, pass between two readings of a thread's clock.
    tick: int = 1
    allocations: dict = field(default_factory=dict)
    #: The rows of each launch.
    launches: list = field(default_factory=list)
    #: After a kernel has failed, every call in its context does.
    sticky: int = 0


def _put(address, value, kind=c_uint64):
    kind.from_address(address).value = value


class StandIn:
    """`fail` maps a function's name to `(n, status)`: its calls from number n on, from 1, give that."""

    def __init__(self, cards):
        self.cards, self.fail, self.calls = cards, {}, collections.Counter()
        #: Called with the card after each launch.
        self.after_launch = lambda card: None
        self.mistakes, self._thread = [], threading.local()
        self._handles, self._numbers = {}, itertools.count(0x1000, 8)

    def answer(self, name, *args):
        self.calls[name] += 1
        first, status = self.fail.get(name, (np.inf, 0))
        card = getattr(self._thread, "card", None)
        if self.calls[name] >= first:
            if status == ILLEGAL_ADDRESS:
                card.sticky = status
            return status
        if card and card.sticky and not name.startswith(("cuDevice", "cuCtx", "cuDriver", "cuInit")):
            return card.sticky
        try:
            return getattr(self, name)(*args) or 0
        except Exception as error:
            self.mistakes.append((name, error))
            return INVALID_VALUE

    def _new(self, address, thing):
        self._handles[handle := next(self._numbers)] = self._thread.card, thing
        _put(address, handle)

    def _own(self, handle):
        card, thing = self._handles[handle]
        assert card is self._thread.card, "a handle of another context"
        return thing

    def _check_range(self, address, size):
        held = self._thread.card.allocations.items()
        assert any(start <= address and address + size <= start + len(a) - _GUARD for start, a in held)

    def cuInit(self, flags: c_uint):
        return 0 if self.cards else NO_DEVICE

    def cuDriverGetVersion(self, version: c_void_p):
        _put(version, 13000, c_int)

    def cuDeviceGetCount(self, count: c_void_p):
        _put(count, len(self.cards), c_int)

    def cuDeviceGet(self, device: c_void_p, ordinal: c_int):
        _put(device, ordinal, c_int)

    def cuDeviceGetName(self, name: c_void_p, length: c_int, device: c_int):
        text = self.cards[device].name.encode()[: length - 1] + b"\0"
        ctypes.memmove(name, text, len(text))

    def cuDeviceGetAttribute(self, value: c_void_p, attribute: c_int, device: c_int):
        card = self.cards[device]
        known = {13: 10**6, 16: card.multiprocessors, 17: card.has_watchdog, 33: card.bus, 34: 0, 50: 0}
        _put(value, (known | {75: card.capability[0], 76: card.capability[1]})[attribute], c_int)

    def cuDevicePrimaryCtxSetFlags(self, device: c_int, flags: c_uint):
        assert flags in (0, 1, 2, 4)

    def cuDevicePrimaryCtxRetain(self, context: c_void_p, device: c_int):
        _put(context, device + 1)

    def cuCtxSetCurrent(self, context: c_uint64):
        self._thread.card = self.cards[context - 1]

    def cuModuleLoadData(self, module: c_void_p, image: c_char_p):
        self._new(module, image.decode())

    def cuModuleUnload(self, module: c_uint64):
        self._own(module)
        del self._handles[module]

    def cuModuleGetFunction(self, function: c_void_p, module: c_uint64, name: c_char_p):
        ptx = self._own(module)
        assert f".entry {name.decode()}(" in ptx
        self._new(function, (module, ptx_emulator.compiled(ptx)))

    def cuOccupancyMaxActiveBlocksPerMultiprocessor(
        self, blocks: c_void_p, function: c_uint64, size: c_int, shared: c_size_t
    ):
        self._own(function)
        _put(blocks, 1, c_int)

    def _free(self):
        card = self._thread.card
        return card.memory - sum(len(array) - _GUARD for array in list(card.allocations.values()))

    def cuMemGetInfo(self, free: c_void_p, total: c_void_p):
        _put(free, self._free())
        _put(total, self._thread.card.memory)

    def cuMemAlloc(self, address: c_void_p, size: c_size_t):
        if size > self._free():
            return OUT_OF_MEMORY
        array = np.full(size + _GUARD + 256, 0xFF, np.uint8)
        array = array[-array.ctypes.data % 256 :][: size + _GUARD]
        self._thread.card.allocations[array.ctypes.data] = array
        return _put(address, array.ctypes.data)

    def cuMemFree(self, address: c_uint64):
        del self._thread.card.allocations[address]

    def cuStreamCreate(self, stream: c_void_p, flags: c_uint):
        self._new(stream, [])

    def cuMemcpyHtoDAsync(self, target: c_uint64, source: c_void_p, size: c_size_t, stream: c_uint64):
        self._check_range(target, size)
        self._own(stream).append(functools.partial(ctypes.memmove, target, source, size))

    def cuMemcpyDtoHAsync(self, target: c_void_p, source: c_uint64, size: c_size_t, stream: c_uint64):
        self._check_range(source, size)
        self._own(stream).append(functools.partial(ctypes.memmove, target, source, size))

    def cuLaunchKernel(
        self, function: c_uint64, blocks: c_uint, y: c_uint, z: c_uint, size: c_uint, v: c_uint, w: c_uint,
        shared: c_uint, stream: c_uint64, arguments: c_void_p, extra: c_void_p,
    ):  # fmt: skip
        (module, launch), card = self._own(function), self._thread.card
        assert module in self._handles and blocks and (y, z, v, w, shared, extra) == (1, 1, 1, 1, 0, None)
        values = [c_uint64(c_uint64.from_address(at).value) for at in (c_uint64 * 4).from_address(arguments)]

        def run():
            launch(blocks, size, (c_void_p * 4)(*map(ctypes.addressof, values)), card.tick)
            assert all((array[-_GUARD:] == 0xFF).all() for array in list(card.allocations.values()))
            card.launches.append(values[2].value)
            self.after_launch(card)

        self._own(stream).append(run)

    def cuStreamSynchronize(self, stream: c_uint64):
        work = self._own(stream)
        while work:
            work.pop(0)()


@functools.cache
def _install():
    """Loads the library, once for the process. While no stand-in is active, it has no card."""
    functions = {}
    for name, method in vars(StandIn).items():
        if name.startswith("cu"):
            kinds = [each.annotation for each in inspect.signature(method).parameters.values()][1:]

            def answer(*args, name=name):
                return _active.answer(name, *args) if _active else NO_DEVICE

            functions[name.encode()] = ctypes.CFUNCTYPE(c_int, *kinds)(answer)
    find = ctypes.CFUNCTYPE(c_void_p, c_char_p)(lambda name: ctypes.cast(functions.get(name), c_void_p).value)
    library = ptx_emulator.build_library(_SHIM, "-Wl,-soname,libcuda.so.1")
    c_void_p.in_dll(library, "find").value = ctypes.cast(find, c_void_p).value
    return library, find, functions


HAS_REAL_DRIVER = driver.is_installed()


def forget_cards():
    for cached in (driver.cards, driver.idle_streams, driver._usable_cards):
        cached.cache_clear()


@contextlib.contextmanager
def stand_in(*cards):
    """Skips the test where the stand-in cannot be built, or would meet a real driver."""
    global _active
    if sys.platform != "linux" or not ptx_emulator.COMPILER or HAS_REAL_DRIVER:
        pytest.skip("the stand-in driver needs Linux, gcc, and no real driver")
    pytest.importorskip("cuda.bindings")
    _install()
    # The library cannot be unloaded, and later tests must not take it for a driver.
    driver.is_installed = lambda: _active is not None
    _active = active = StandIn(list(cards))
    forget_cards()
    try:
        yield active
    finally:
        _active = None
        forget_cards()
    assert not active.mistakes, active.mistakes


def any_card():
    """The machine's own card if it has one, and otherwise a stand-in."""
    return contextlib.nullcontext() if HAS_REAL_DRIVER else stand_in(FakeCard(memory=2**32))

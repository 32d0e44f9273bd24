"""Writes LLVM functions, and gets each value to where it is used, through memory if need be."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweepx.engine.lanes.llvm.instructions import Instructions, element_type, literal, type_of
from sweepx.engine.lanes.llvm.scratch import Moment, Scratch, Space
from sweepx.engine.lanes.program.nodes import BOOL, Node

_SCRATCH = "ptr align 64 dereferenceable($size) %scratch"


@dataclass(eq=False)
class _Function:
    lines: list[str]
    start: int = 0
    block: str = "entry"
    inputs: set[Space] = field(default_factory=set)  # Of values from before it began, which it leaves alone.
    at_hand: dict[Any, str] = field(default_factory=dict)  # What this block has loaded or broadcast.


@dataclass
class _Definition:
    name: str
    function: _Function
    line: int
    moment: Moment


class Writer:
    def __init__(self, width: int) -> None:
        self.width = width
        self.mask_type = type_of(BOOL, width)
        self.instructions = Instructions()
        self.scratch = Scratch()
        self.homes: dict[Node, Space] = {}
        self._functions: list[_Function] = []
        self._current = _Function([])
        self._definitions: dict[Node, _Definition] = {}
        self._count = 0

    def text(self) -> tuple[str, int]:
        """The module, and the bytes of scratch memory that it needs."""
        offsets, size = self.scratch.layout()
        code = "\n".join(line for function in self._functions for line in function.lines)
        code = re.sub(r"\$(\d+)", lambda match: str(offsets[int(match[1])]), code).replace("$size", str(size))
        return "\n".join([*self.instructions.declarations.values(), code]), size

    @contextlib.contextmanager
    def function(self, name: str, params: str) -> Iterator[None]:
        caller = self._current
        head = f"define internal void @{name}({_SCRATCH}, ptr %pointers, {params}) #0 {{"
        self._current = _Function([head, "entry:"], self.scratch.now().time)
        self._functions.append(self._current)
        yield
        self.line("ret void\n}")
        for space in self._current.inputs:
            self.scratch.use(space)
        self._current = caller

    def call(self, name: str, mask: str) -> None:
        self.line(f"call void @{name}(ptr %scratch, ptr %pointers, {self.mask_type} {mask})")
        self._current.at_hand.clear()

    def name(self, stem: str = "%v") -> str:
        self._count += 1
        return f"{stem}{self._count}"

    def line(self, text: str) -> None:
        self._current.lines.append(text)

    def assign(self, instruction: str) -> str:
        name = self.name()
        self.line(f"{name} = {instruction}")
        return name

    def gap(self) -> int:
        """Leaves a line to be filled in later."""
        self.line("")
        return len(self._current.lines) - 1

    def fill(self, gap: int, text: str) -> None:
        self._current.lines[gap] = text

    @property
    def block(self) -> str:
        return self._current.block

    def begin(self, block: str) -> None:
        self.line(f"{block}:")
        self._current.block = block
        self._current.at_hand.clear()

    def lanes(self, varying: bool) -> int:
        return self.width if varying else 0

    def type(self, node: Node) -> str:
        return type_of(node.dtype, self.lanes(node.varying))

    def define(self, node: Node, name: str) -> None:
        self._definitions[node] = _Definition(name, self._current, self.gap(), self.scratch.now())

    def value(self, node: Node, varying: bool) -> str:
        """The node as an operand here; as a vector if `varying`."""
        if node.op == "const":
            return literal(node.detail, node.dtype, self.lanes(varying))
        definition = self._definitions.get(node)
        local = definition is not None and definition.function is self._current
        if definition and local and varying == node.varying:
            return definition.name
        at_hand = self._current.at_hand
        if (node, varying) not in at_hand:
            if varying and not node.varying:
                at_hand[node, varying] = self.broadcast(self.value(node, False), node.dtype)
            else:
                at_hand[node, varying] = self._fetch(node)
        return at_hand[node, varying]

    def _fetch(self, node: Node) -> str:
        """Where LLVM knows that the memory stays as it is, it reads a value again instead of spilling it."""
        home = self._home(node)
        steady = 0 < home.start.time < self._current.start and home.start.frame is self.scratch.now().frame
        if steady:
            self._current.inputs.add(home)
        return self.load(self.address(home), node.dtype, node.varying, ", !invariant.load !{}" * steady)

    def _home(self, node: Node) -> Space:
        """Where other functions find the value. It is stored there as soon as it is defined."""
        if node not in self.homes:
            definition = self._definitions[node]
            size = node.dtype.itemsize * max(1, self.lanes(node.varying))
            self.homes[node] = self.scratch.reserve(size, definition.moment)
            here, self._current = self._current, _Function([])
            self.store(self._offset(self.homes[node]), definition.name, node.dtype, node.varying)
            definition.function.lines[definition.line] = "\n".join(self._current.lines)
            self._current = here
        return self.homes[node]

    def address(self, space: Space) -> str:
        self.scratch.use(space)
        return self._offset(space)

    def _offset(self, space: Space) -> str:
        return self.assign(f"getelementptr inbounds i8, ptr %scratch, i64 ${space.number}")

    def broadcast(self, value: str, dtype: np.dtype) -> str:
        kind = type_of(dtype, self.width)
        first = self.assign(f"insertelement {kind} poison, {element_type(dtype)} {value}, i32 0")
        return self.assign(
            f"shufflevector {kind} {first}, {kind} poison, <{self.width} x i32> zeroinitializer"
        )

    def load(self, address: str, dtype: np.dtype, varying: bool, note: str = "") -> str:
        kind = type_of(dtype, self.lanes(varying), in_memory=True)
        loaded = self.assign(f"load {kind}, ptr {address}, align {self._alignment(dtype, varying)}{note}")
        return self.from_memory(loaded, dtype, varying)

    def store(self, address: str, value: str, dtype: np.dtype, varying: bool) -> None:
        kind = type_of(dtype, self.lanes(varying), in_memory=True)
        stored = self.for_memory(value, dtype, varying)
        self.line(f"store {kind} {stored}, ptr {address}, align {self._alignment(dtype, varying)}")

    def from_memory(self, value: str, dtype: np.dtype, varying: bool) -> str:
        if dtype != BOOL:
            return value
        return self.assign(f"icmp ne {type_of(BOOL, self.lanes(varying), True)} {value}, zeroinitializer")

    def for_memory(self, value: str, dtype: np.dtype, varying: bool) -> str:
        if dtype != BOOL:
            return value
        lanes = self.lanes(varying)
        return self.assign(f"zext {type_of(BOOL, lanes)} {value} to {type_of(BOOL, lanes, True)}")

    def _alignment(self, dtype: np.dtype, varying: bool) -> int:
        return min(64, dtype.itemsize * (self.width if varying else 1))

    def select(self, mask: str, dtype: np.dtype, chosen: str, other: str) -> str:
        kind = type_of(dtype, self.width)
        return self.assign(f"select {self.mask_type} {mask}, {kind} {chosen}, {kind} {other}")

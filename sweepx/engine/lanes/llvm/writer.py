"""Writes LLVM functions line by line, and makes each value available wherever it is used.

A value that is used outside the function that defines it is spilled to scratch memory, and reloaded there.
"""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweepx.engine.lanes.llvm.instructions import InstructionBuilder, element_type, literal, type_of
from sweepx.engine.lanes.llvm.scratch import Allocation, ProgramPoint, ScratchAllocator
from sweepx.engine.lanes.program.nodes import BOOL, Node


@dataclass(eq=False)
class _IRFunction:
    """A function being written. `start` is the allocator's time at its beginning."""

    lines: list[str]
    start: int = 0
    block: str = "entry"
    inputs: set[Allocation] = field(default_factory=set)  # Spill slots that it reads as invariant.
    available: dict[Any, str] = field(default_factory=dict)  # The block's reloads and broadcasts.


@dataclass
class _ValueDefinition:
    """A node's name in LLVM, and the empty line after its definition, where a spill can be inserted."""

    name: str
    function: _IRFunction
    line: int
    point: ProgramPoint


class IRWriter:
    """The text of a module for vectors of `width` lanes.

    Offsets into scratch memory are not known until the end, so `$N` stands for that of allocation N, and
    `$size` for the total.
    """

    interleave = 1
    """How many threads' scratch memories alternate with each other."""
    has_invariant_reloads = True
    scratch_parameter = "ptr align 64 dereferenceable($size) %scratch"

    def __init__(self, width: int) -> None:
        self.width = width
        self.mask_type = type_of(BOOL, width)
        self.instructions = InstructionBuilder()
        self.scratch = ScratchAllocator()
        self.spill_slots: dict[Node, Allocation] = {}
        self._functions: list[_IRFunction] = []
        self._current = _IRFunction([])
        self._definitions: dict[Node, _ValueDefinition] = {}
        self._count = 0

    def text(self) -> tuple[str, int]:
        """The module, and the bytes of scratch memory that it needs."""
        offsets, size = self.scratch.assign_offsets()
        code = "\n".join(line for function in self._functions for line in function.lines)
        code = re.sub(r"\$(\d+)", lambda match: str(self.interleave * offsets[int(match[1])]), code)
        return "\n".join([*self.instructions.declarations.values(), code.replace("$size", str(size))]), size

    def prologue(self) -> str:
        """What every function begins with."""
        return ""

    @contextlib.contextmanager
    def function(self, name: str, params: str) -> Iterator[None]:
        """Encloses the body of a new function, which takes `%scratch`, `%pointers` and then `params`."""
        caller = self._current
        head = f"define internal void @{name}({self.scratch_parameter}, ptr %pointers, {params}) #0 {{"
        self._current = _IRFunction([head, "entry:", self.prologue()], self.scratch.now().time)
        self._functions.append(self._current)
        yield
        self.line("ret void\n}")
        for allocation in self._current.inputs:
            self.scratch.use(allocation)
        self._current = caller

    def call(self, name: str, mask: str) -> None:
        self.line(f"call void @{name}(ptr %scratch, ptr %pointers, {self.mask_type} {mask})")
        self._current.available.clear()

    def name(self, stem: str = "%v") -> str:
        """A name that is new in the module."""
        self._count += 1
        return f"{stem}{self._count}"

    def line(self, text: str) -> None:
        self._current.lines.append(text)

    def assign(self, instruction: str) -> str:
        """Writes an instruction, and returns the name of its result."""
        name = self.name()
        self.line(f"{name} = {instruction}")
        return name

    def assign_on_entry(self, instruction: str) -> str:
        """As `assign`, at the beginning of the current function."""
        name = self.name()
        self._current.lines[1] += f"\n{name} = {instruction}"
        return name

    def placeholder(self) -> int:
        """Leaves an empty line, and returns its number for `fill`."""
        self.line("")
        return len(self._current.lines) - 1

    def fill(self, placeholder: int, text: str) -> None:
        self._current.lines[placeholder] = text

    @property
    def block(self) -> str:
        return self._current.block

    def begin(self, block: str) -> None:
        """Starts a basic block."""
        self.line(f"{block}:")
        self._current.block = block
        self._current.available.clear()

    def lanes(self, varying: bool) -> int:
        return self.width if varying else 0

    def type(self, node: Node) -> str:
        return type_of(node.dtype, self.lanes(node.varying))

    def define(self, node: Node, name: str) -> None:
        self._definitions[node] = _ValueDefinition(
            name, self._current, self.placeholder(), self.scratch.now()
        )

    def value(self, node: Node, varying: bool) -> str:
        """The node as an operand at this point: reloaded if need be, and a vector if `varying`."""
        if node.op == "const":
            return literal(node.detail, node.dtype, self.lanes(varying))
        definition = self._definitions.get(node)
        local = definition is not None and definition.function is self._current
        if definition and local and varying == node.varying:
            return definition.name
        available = self._current.available
        if (node, varying) not in available:
            if varying and not node.varying:
                available[node, varying] = self.broadcast(self.value(node, False), node.dtype)
            else:
                available[node, varying] = self._reload(node)
        return available[node, varying]

    def _reload(self, node: Node) -> str:
        """Loads a value from its spill slot.

        If the slot was written before this function began, the load is marked invariant. LLVM can then repeat
        the load when it runs out of registers, in place of spilling the value a second time.
        """
        spill_slot = self._spill_slot(node)
        invariant = (
            self.has_invariant_reloads
            and 0 < spill_slot.start.time < self._current.start
            and spill_slot.start.frame is self.scratch.now().frame
        )
        if invariant:
            self._current.inputs.add(spill_slot)
        return self.load(
            self.address(spill_slot), node.dtype, node.varying, ", !invariant.load !{}" * invariant
        )

    def _spill_slot(self, node: Node) -> Allocation:
        """Where other functions find the value. The first request inserts a store after its definition."""
        if node not in self.spill_slots:
            definition = self._definitions[node]
            size = node.dtype.itemsize * max(1, self.lanes(node.varying))
            self.spill_slots[node] = self.scratch.reserve(size, definition.point)
            here, self._current = self._current, _IRFunction([])
            self.store(self._offset(self.spill_slots[node]), definition.name, node.dtype, node.varying)
            definition.function.lines[definition.line] = "\n".join(self._current.lines)
            self._current = here
        return self.spill_slots[node]

    def address(self, allocation: Allocation) -> str:
        """The address of an allocation, whose live range is extended to this point."""
        self.scratch.use(allocation)
        return self._offset(allocation)

    def _offset(self, allocation: Allocation) -> str:
        return self.assign(f"getelementptr inbounds i8, ptr %scratch, i64 ${allocation.number}")

    def broadcast(self, value: str, dtype: np.dtype) -> str:
        kind = type_of(dtype, self.width)
        first = self.assign(f"insertelement {kind} poison, {element_type(dtype)} {value}, i32 0")
        return self.assign(
            f"shufflevector {kind} {first}, {kind} poison, <{self.width} x i32> zeroinitializer"
        )

    def load(self, address: str, dtype: np.dtype, varying: bool, metadata: str = "") -> str:
        kind = type_of(dtype, self.lanes(varying), in_memory=True)
        loaded = self.assign(f"load {kind}, ptr {address}, align {self._alignment(dtype, varying)}{metadata}")
        return self.from_memory(loaded, dtype, varying)

    def store(self, address: str, value: str, dtype: np.dtype, varying: bool) -> None:
        kind = type_of(dtype, self.lanes(varying), in_memory=True)
        stored = self.for_memory(value, dtype, varying)
        self.line(f"store {kind} {stored}, ptr {address}, align {self._alignment(dtype, varying)}")

    def from_memory(self, value: str, dtype: np.dtype, varying: bool) -> str:
        """Booleans are bytes in memory and single bits in registers. `for_memory` is the inverse."""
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

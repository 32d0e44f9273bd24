"""Writes the statements on slots: loads, stores and copies.

A varying slot holds a vector for each element, and a uniform one a scalar. A declared slot has one spare
element at its end, which takes the stores that are out of range or masked off.
"""

from sweepx.engine.lanes.llvm import routines
from sweepx.engine.lanes.llvm.instructions import ALL_LANES, element_type, literal, suffix, type_of
from sweepx.engine.lanes.llvm.scratch import Allocation
from sweepx.engine.lanes.llvm.writer import IRWriter
from sweepx.engine.lanes.passes.buffer_assignment import Slot
from sweepx.engine.lanes.passes.uniformity import regions_between
from sweepx.engine.lanes.program.nodes import INDEX, Node


class BufferAccess:
    def __init__(self, writer: IRWriter) -> None:
        self._w = writer
        self._allocations: dict[Slot, Allocation] = {}

    def declare(self, slot: Slot) -> None:
        w = self._w
        self._allocations[slot] = w.scratch.reserve(self._bytes(slot, slot.size + 1), w.scratch.now())

    def pointer(self, position: int) -> str:
        """Loads `%pointers[position]`: the address of a shared array, of the rows or of an output."""
        entry = self._w.assign(f"getelementptr ptr, ptr %pointers, i64 {position}")
        return self._w.assign(f"load ptr, ptr {entry}, !invariant.load !{{}}")

    def base(self, slot: Slot) -> str:
        """The address of the slot's first element. A table is declared as a global on first use."""
        w, source = self._w, slot.source
        if source is None:
            return w.address(self._allocations[slot])
        if source.op == "shared":
            return self.pointer(source.detail)
        if source.op == "param":
            return w.assign(f"load ptr, ptr {self._pointer_to(slot)}")
        name = f"table{source.id}"
        if name not in w.instructions.declarations:
            content = source.detail.tobytes()
            escaped = "\\" + content.hex("\\") if content else ""
            w.instructions.declarations[name] = (
                f'@{name} = private constant [{len(content)} x i8] c"{escaped}", align 8'
            )
        return f"@{name}"

    def _pointer_to(self, param: Slot) -> str:
        """Where in scratch memory a caller leaves the address of the buffer that it passes for `param`."""
        if param not in self._allocations:
            self._allocations[param] = self._w.scratch.reserve(8)
        return self._w.address(self._allocations[param])

    def pass_buffer(self, param: Slot, given: Slot) -> None:
        self._w.line(f"store ptr {self.base(given)}, ptr {self._pointer_to(param)}")

    def keep_alive(self, slot: Slot) -> None:
        """Extends the slot's live range to this point."""
        if slot.source is None:
            self._w.scratch.use(self._allocations[slot])

    def _bytes(self, slot: Slot, elements: int) -> int:
        return elements * slot.dtype.itemsize * (self._w.width if slot.varying else 1)

    def _element(self, slot: Slot, index: Node) -> str:
        """The address of the element at a uniform index."""
        w = self._w
        kind = type_of(slot.dtype, w.lanes(slot.varying), in_memory=True)
        return w.assign(f"getelementptr inbounds {kind}, ptr {self.base(slot)}, i64 {w.value(index, False)}")

    def _elements(self, slot: Slot, indices: str) -> tuple[str, str]:
        """The type and name of a vector of each lane's address, for a gather or a scatter."""
        w = self._w
        kind = type_of(INDEX, w.width)
        if slot.varying:
            starts = w.assign(f"mul {kind} {indices}, {literal(w.width, INDEX, w.width)}")
            indices = w.assign(f"add {kind} {starts}, <{', '.join(f'i64 {i}' for i in range(w.width))}>")
        element = element_type(slot.dtype, in_memory=True)
        return f"<{w.width} x ptr>", w.assign(
            f"getelementptr {element}, ptr {self.base(slot)}, {kind} {indices}"
        )

    def load(self, node: Node) -> str:
        w, slot, (index,) = self._w, node.detail, node.args
        if not index.varying:
            return w.load(self._element(slot, index), slot.dtype, slot.varying)
        kind = type_of(slot.dtype, w.width, in_memory=True)
        gather = w.instructions.call(
            kind,
            f"llvm.masked.gather.{suffix(slot.dtype, w.width)}.v{w.width}p0",
            self._elements(slot, w.value(index, True)),
            ("i32", str(slot.dtype.itemsize)),
            (w.mask_type, ALL_LANES),
            (kind, "poison"),
        )
        return w.from_memory(w.assign(gather), slot.dtype, True)

    def store(self, node: Node, mask: str) -> None:
        w, slot, (index, new) = self._w, node.detail, node.args
        masked = any(region.varying for region in regions_between(node.region, slot))
        value = w.value(new, slot.varying)
        if not index.varying:
            address = self._element(slot, index)
            if masked:
                value = w.select(mask, slot.dtype, value, w.load(address, slot.dtype, True))
            w.store(address, value, slot.dtype, slot.varying)
            return
        indices = w.value(index, True)
        if masked:
            indices = w.select(mask, INDEX, indices, literal(slot.size, INDEX, w.width))
        scatter = w.instructions.call(
            "void",
            f"llvm.masked.scatter.{suffix(slot.dtype, w.width)}.v{w.width}p0",
            (type_of(slot.dtype, w.width, in_memory=True), w.for_memory(value, slot.dtype, True)),
            self._elements(slot, indices),
            ("i32", str(slot.dtype.itemsize)),
            (w.mask_type, ALL_LANES),
        )
        w.line(scatter)

    def clear(self, slot: Slot) -> None:
        self._bulk("llvm.memset.p0.i64", slot, ("i8", "0"))

    def _bulk(self, intrinsic: str, target: Slot, source: tuple[str, str]) -> None:
        size = ("i64", str(self._bytes(target, target.size)))
        w = self._w
        w.line(w.instructions.call("void", intrinsic, ("ptr", self.base(target)), source, size, ("i1", "0")))

    def copy(self, node: Node, mask: str) -> None:
        w, (target, source) = self._w, node.detail
        masked = any(region.varying for region in regions_between(node.region, target))
        if target.size == 0:
            return
        if target.varying == source.varying and not masked:
            self._bulk("llvm.memcpy.p0.p0.i64", target, ("ptr", self.base(source)))
            return
        name, w.instructions.declarations[name] = routines.copy(target.dtype, w.width, source.varying, masked)
        to, origin = self.base(target), self.base(source)
        w.line(f"call void @{name}(ptr {to}, ptr {origin}, i64 {target.size}, {w.mask_type} {mask})")

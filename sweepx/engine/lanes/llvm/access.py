"""Writes the statements that touch buffers.

A varying buffer holds a vector for each element, and one more for the stores that are discarded.
"""

from sweepx.engine.lanes.llvm import cpu as routines
from sweepx.engine.lanes.llvm.instructions import element_type, literal, suffix, type_of
from sweepx.engine.lanes.llvm.scratch import Space
from sweepx.engine.lanes.llvm.writer import Writer
from sweepx.engine.lanes.passes.buffer_assignment import Slot
from sweepx.engine.lanes.passes.uniformity import regions_between
from sweepx.engine.lanes.program.nodes import INDEX, Node


class Access:
    def __init__(self, writer: Writer) -> None:
        self._w = writer
        self._spaces: dict[Slot, Space] = {}

    def declare(self, slot: Slot) -> None:
        w = self._w
        self._spaces[slot] = w.scratch.reserve(self._bytes(slot, slot.size + 1), w.scratch.now())

    def pointer(self, position: int) -> str:
        """One of the addresses that the caller gave."""
        entry = self._w.assign(f"getelementptr ptr, ptr %pointers, i64 {position}")
        return self._w.assign(f"load ptr, ptr {entry}, !invariant.load !{{}}")

    def base(self, slot: Slot) -> str:
        w, source = self._w, slot.source
        if source is None:
            return w.address(self._spaces[slot])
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
        if param not in self._spaces:
            self._spaces[param] = self._w.scratch.reserve(8)
        return self._w.address(self._spaces[param])

    def pass_buffer(self, param: Slot, given: Slot) -> None:
        self._w.line(f"store ptr {self.base(given)}, ptr {self._pointer_to(param)}")

    def keep(self, slot: Slot) -> None:
        """Says that the slot has been in use up to here."""
        if slot.source is None:
            self._w.scratch.use(self._spaces[slot])

    def _bytes(self, slot: Slot, elements: int) -> int:
        return elements * slot.dtype.itemsize * (self._w.width if slot.varying else 1)

    def _element(self, slot: Slot, index: Node) -> str:
        w = self._w
        kind = type_of(slot.dtype, w.lanes(slot.varying), in_memory=True)
        return w.assign(f"getelementptr inbounds {kind}, ptr {self.base(slot)}, i64 {w.value(index, False)}")

    def _elements(self, slot: Slot, indices: str) -> tuple[str, str]:
        """An address for each lane, as a typed argument."""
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
            (w.mask_type, "splat (i1 1)"),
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
            (w.mask_type, "splat (i1 1)"),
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

    def transfer(self, slot: Slot, position: int, inwards: bool) -> None:
        """Copies between a slot and this group's rows of the caller's array at `position`."""
        w = self._w
        if slot.size:
            name, w.instructions.declarations[name] = routines.transfer(
                slot.dtype, w.width, slot.varying, inwards
            )
            buffer, rows = self.base(slot), self.pointer(position)
            w.line(f"call void @{name}(ptr {buffer}, ptr {rows}, i64 {slot.size}, i64 %first, i64 %last)")

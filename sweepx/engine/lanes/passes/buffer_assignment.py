"""Buffer assignment: gives each SSA buffer a slot of memory, and updates in place where liveness allows.

A store or a loop reuses the slot of the buffer that it starts from, if it is that buffer's last use.
Otherwise it works on a copy.

Afterwards a program has only scalar values, and these statements on slots:

| op | args | detail |
|---|---|---|
| declare, clear | | the slot, whose life begins, or which is filled with zeros |
| copy | | (target, source) |
| load | index | the slot |
| store | index, value | the slot |
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweepx.engine.lanes.program.nodes import BOOL, INDEX, Node, Region

_FEWEST_ZEROS_CLEARED = 16


@dataclass(eq=False)
class Slot:
    """Mutable memory for `size` elements, which lives no longer than `region`."""

    dtype: np.dtype
    size: int
    region: Region
    source: Node | None = None  # The table, shared array, parameter or blank, if the slot is read-only.
    varying: bool = False


@dataclass(frozen=True)
class CallSite:
    """The `detail` of a call after this pass.

    `params` and `yields` are the function's scalars that match the call's `args` and `results`. `buffers`
    pairs the slot of each buffer parameter with the slot that is passed for it, by reference.
    """

    params: list[Node]
    yields: list[Node]
    buffers: list[tuple[Slot, Slot]]


def assign_buffers(program: Region) -> tuple[Slot, list[Slot]]:
    """Rewrites the program in place, and returns the slots of the row and of the outputs."""
    assigner = _SlotAssigner()
    row = assigner.slots[program.params[0]] = _like(program.params[0], program)
    row.varying = True
    assigner.assign(program, set())
    outputs = [assigner.slot(buffer) for buffer in program.yields]
    program.params, program.yields = [], []
    return row, outputs


def _like(buffer: Node | Slot, region: Region, source: Node | None = None) -> Slot:
    assert buffer.size is not None
    return Slot(buffer.dtype, buffer.size, region, source)


def _buffers(nodes: Sequence[Node]) -> list[Node]:
    return [node for node in nodes if node.size is not None and node.live]


def _scalars(nodes: Sequence[Node]) -> list[Node]:
    return [node for node in nodes if node.size is None]


def _add(region: Region, op: str, detail: object, args: Sequence[Node] = ()) -> None:
    region.nodes.append(Node(op, args, BOOL, region, detail))


class _SlotAssigner:
    """Rewrites region after region.

    `_store`, `_loop`, `_branch` and `_call` each take a node and `dying`: the buffers that it is the last to
    read, and may overwrite.
    """

    def __init__(self) -> None:
        self.slots: dict[Node, Slot] = {}
        self._read_inside: dict[Region, set[Node]] = {}
        self._functions: set[Region] = set()

    def slot(self, buffer: Node) -> Slot:
        """The buffer's slot. One that has none yet is an input or a constant, and gets a read-only slot."""
        if buffer not in self.slots:
            self.slots[buffer] = _like(buffer, buffer.region, buffer)
            self.slots[buffer].varying = buffer.op == "param"
        return self.slots[buffer]

    def assign(self, region: Region, owned: set[Node]) -> None:
        """Rewrites a region. `owned` are the buffers from outside that it may overwrite."""
        last_reader: dict[Node, Node | None] = {}
        for node in region.nodes:
            last_reader.update(dict.fromkeys([*_buffers(node.args), *self._inner_reads(node)], node))
        last_reader.update(dict.fromkeys(_buffers(region.yields)))
        nodes, region.nodes = region.nodes, []
        for node in nodes:
            if node.op == "load":
                node.detail, node.args = self.slot(node.args[0]), node.args[1:]
            elif node.op == "pack":
                self._pack(node)
                owned.add(node)
                continue
            elif node.op == "store" or node.regions:
                read = {*_buffers(node.args), *self._inner_reads(node)}
                dying = {buffer for buffer in read if buffer in owned and last_reader[buffer] is node}
                owned.update(_buffers([node, *node.results]))
                getattr(self, f"_{node.op}")(node, dying)
                continue
            region.nodes.append(node)

    def _inner_reads(self, node: Node) -> set[Node]:
        """The buffers from outside a node's regions that are read inside them."""
        reads: set[Node] = set()
        for region in node.regions:
            if region not in self._read_inside:
                found = set(_buffers(region.yields))
                for inner in region.nodes:
                    found.update(_buffers(inner.args), self._inner_reads(inner))
                self._read_inside[region] = {buffer for buffer in found if buffer.region is not region}
            reads |= self._read_inside[region]
        return reads

    def _fresh(self, like: Node | Slot, region: Region, contents: Slot | None = None) -> Slot:
        slot = _like(like, region)
        _add(region, "declare", slot)
        if contents is not None:
            self._copy(region, slot, contents)
        return slot

    def _copy(self, region: Region, target: Slot, source: Slot) -> None:
        if source.source is None or source.source.op != "blank":
            _add(region, "copy", (target, source))

    def _writable(self, buffer: Node, region: Region, dying: set[Node]) -> Slot:
        """A writable slot with the buffer's contents: its own if it is dying, or else a copy."""
        return self.slot(buffer) if buffer in dying else self._fresh(buffer, region, self.slot(buffer))

    def _pack(self, node: Node) -> None:
        region = node.region
        slot = self.slots[node] = self._fresh(node, region)
        clear = sum(element.equals(0) for element in node.args) >= _FEWEST_ZEROS_CLEARED
        if clear:
            _add(region, "clear", slot)
        for position, element in enumerate(node.args):
            if not (clear and element.equals(0)):
                _add(region, "store", slot, [Node("const", (), INDEX, region, np.int64(position)), element])

    def _store(self, node: Node, dying: set[Node]) -> None:
        self.slots[node] = self._writable(node.args[0], node.region, dying)
        _add(node.region, "store", self.slots[node], node.args[1:])

    def _loop(self, node: Node, dying: set[Node]) -> None:
        body = node.regions[0]
        counts = Counter(_buffers(node.args))
        dying = {buffer for buffer in dying - self._inner_reads(node) if counts[buffer] == 1}
        carried = [i for i, param in enumerate(body.params) if param.size is not None]
        targets = [self._writable(node.args[1 + i], node.region, dying) for i in carried]
        for i, slot in zip(carried, targets, strict=True):
            self.slots[body.params[i]] = self.slots[node.results[i]] = slot
        self.assign(body, set(_buffers(body.params)))
        self._copy_yields(body, targets)
        node.args, node.results, body.params = map(_scalars, (node.args, node.results, body.params))
        node.region.nodes.append(node)

    def _branch(self, node: Node, dying: set[Node]) -> None:
        for side in node.regions:
            self.assign(side, set(dying))
        free = {self.slot(buffer) for buffer in dying}
        targets = []
        for i, result in enumerate(node.results):
            if result.size is not None:
                reusable = [slot for side in node.regions if (slot := self.slot(side.yields[i])) in free]
                self.slots[result] = reusable[0] if reusable else self._fresh(result, node.region)
                free.discard(self.slots[result])
                targets.append(self.slots[result])
        for side in node.regions:
            self._copy_yields(side, targets)
        node.results = _scalars(node.results)
        node.region.nodes.append(node)

    def _copy_yields(self, region: Region, targets: list[Slot]) -> None:
        """Ends a region with a parallel copy of the buffers that it yields to `targets`.

        A source that is also a target is saved first, as in a swap.
        """
        pairs = zip(targets, map(self.slot, _buffers(region.yields)), strict=True)
        moves = [(target, source) for target, source in pairs if target is not source]
        overwritten = {target for target, _ in moves}
        moves = [(to, self._fresh(old, region, old) if old in overwritten else old) for to, old in moves]
        for target, source in moves:
            self._copy(region, target, source)
        region.yields = _scalars(region.yields)

    def _call(self, node: Node, dying: set[Node]) -> None:
        function = node.regions[0]
        if function not in self._functions:
            self._functions.add(function)
            self.assign(function, set())
        params, yields = node.detail
        passed = list(zip(_buffers(params), _buffers(node.args), strict=True))
        for _, buffer in passed:
            self.slot(buffer).varying = True  # A function reads every buffer parameter as varying.
        node.detail = CallSite(
            _scalars(params), _scalars(yields), [(self.slot(a), self.slot(b)) for a, b in passed]
        )
        node.region.nodes.append(node)
        for result, value in zip(_buffers(node.results), _buffers(yields), strict=True):
            # If the function returns a parameter, copy from the argument, so that it stays live until then.
            source = dict(passed).get(value, value)
            self.slots[result] = self._fresh(result, node.region, self.slot(source))
        node.args, node.results = _scalars(node.args), _scalars(node.results)

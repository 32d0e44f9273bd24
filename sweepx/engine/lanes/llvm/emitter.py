"""Writes a program as code for a vector of samples, with masks for control flow in which they diverge.

A mask says which lanes are active in the region being run. Inactive lanes compute too, on whatever they hold,
but keep no loop going and change nothing that outlives the region.
"""

from sweepx.engine.lanes.llvm.access import BufferAccess
from sweepx.engine.lanes.llvm.instructions import ALL_LANES
from sweepx.engine.lanes.llvm.writer import IRWriter
from sweepx.engine.lanes.passes.function_splitting import FunctionSplitter
from sweepx.engine.lanes.program.nodes import Node, Region


class VectorEmitter:
    """Writes regions into the function that is open in its writer, `w`."""

    def __init__(self, writer: IRWriter, access: BufferAccess | None = None) -> None:
        self.w = writer
        self.access = access or BufferAccess(writer)
        self._splitter = FunctionSplitter()
        self._functions: dict[Region, str] = {}

    def region(self, region: Region, mask: str) -> None:
        """Writes a region to run under `mask`: inline, or if it is long as calls of its pieces."""
        w, pieces = self.w, self._splitter.pieces(region)
        if len(pieces) == 1:
            self._nodes(pieces[0], mask)
            return
        for piece in pieces:
            name = w.name("piece")
            with w.function(name, f"{w.mask_type} %mask"):
                self._nodes(piece, "%mask")
            w.call(name, mask)

    def _nodes(self, nodes: list[Node], mask: str) -> None:
        w = self.w
        for node in nodes:
            if node.regions:
                getattr(self, f"_{node.op}")(node, mask)
            elif node.op in ("store", "copy"):
                getattr(self.access, node.op)(node, mask)
            elif node.op in ("declare", "clear"):
                getattr(self.access, node.op)(node.detail)
            elif node.op == "load":
                w.define(node, self.access.load(node))
            else:
                args = [w.value(arg, node.varying) for arg in node.args]
                # Only a `muladd` has a `detail` here: whether to negate its product and its addend.
                for i, negated in zip((0, 2), node.detail or (), strict=False):
                    args[i] = w.assign(f"fneg {w.type(node)} {args[i]}") if negated else args[i]
                w.define(node, w.assign(w.instructions.operation(node, args, w.lanes(node.varying))))

    def _narrow(self, mask: str, condition: str, varying: bool) -> tuple[str, str]:
        """The lanes of `mask` in which `condition` holds, and whether there are any."""
        w = self.w
        if not varying:
            return mask, condition
        narrowed = w.assign(f"and {w.mask_type} {mask}, {condition}")
        bits = w.assign(f"bitcast {w.mask_type} {narrowed} to i{w.width}")
        return narrowed, w.assign(f"icmp ne i{w.width} {bits}, 0")

    def _loop(self, node: Node, mask: str) -> None:
        """Repeats the body while any lane is active."""
        w, body = self.w, node.regions[0]
        head, after = w.name("loop"), w.name("after")
        # A lane that has left the loop must keep its results. A varying carried value is frozen by a select
        # on the mask; a uniform one needs a vector of its own for that, `held`.
        kept = [i for i, result in enumerate(node.results) if result.live]
        first = [w.value(arg, param.varying) for arg, param in zip(node.args[1:], body.params, strict=True)]
        first_results = {i: w.value(node.args[1 + i], node.results[i].varying) for i in kept}
        first_mask, enter = self._narrow(mask, w.value(node.args[0], body.varying), body.varying)
        before = w.block
        always = node.args[0].op == "const"
        w.line(f"br label %{head}" if always else f"br i1 {enter}, label %{head}, label %{after}")

        w.begin(head)
        placeholder = w.placeholder()
        names = [w.name() for _ in body.params]
        running = w.name() if body.varying else mask
        phis = []
        with w.scratch.loop():
            for param, name in zip(body.params, names, strict=True):
                w.define(param, name)
            self.region(body, running)
            following = [w.value(new, p.varying) for new, p in zip(body.yields[1:], body.params, strict=True)]
            results = {i: following[i] for i in kept}
            for i in kept if body.varying else ():
                param, new = body.params[i], w.value(body.yields[1 + i], True)
                held = names[i] if param.varying else w.name()
                results[i] = w.select(running, param.dtype, new, held)
                if param.varying:
                    following[i] = results[i]
                else:
                    phis.append((held, w.type(node.results[i]), first_results[i], results[i]))
            next_mask, again = self._narrow(running, w.value(body.yields[0], body.varying), body.varying)
        last = w.block
        w.line(f"br i1 {again}, label %{head}, label %{after}")
        phis += zip(names, map(w.type, body.params), first, following, strict=True)
        if body.varying:
            phis.append((running, w.mask_type, first_mask, next_mask))
        w.fill(
            placeholder,
            "\n".join(f"{v} = phi {kind} [{a}, %{before}], [{b}, %{last}]" for v, kind, a, b in phis),
        )

        w.begin(after)
        for i in () if always else kept:
            kind = w.type(node.results[i])
            results[i] = w.assign(f"phi {kind} [{first_results[i]}, %{before}], [{results[i]}, %{last}]")
        for i in kept:
            w.define(node.results[i], results[i])

    def _branch(self, node: Node, mask: str) -> None:
        """Runs one side and then the other, each only if some lane takes it."""
        w, (condition,) = self.w, node.args
        kind, holds = w.type(condition), w.value(condition, condition.varying)
        fails = w.assign(f"xor {kind} {holds}, {ALL_LANES if condition.varying else 1}")
        chosen = self._side(node, node.regions[0], mask, holds)
        others = self._side(node, node.regions[1], mask, fails)
        for result, a, b in zip(node.results, chosen, others, strict=True):
            w.define(result, w.assign(f"select {kind} {holds}, {w.type(result)} {a}, {w.type(result)} {b}"))

    def _side(self, node: Node, side: Region, mask: str, condition: str) -> list[str]:
        """Writes one side of a branch, and returns its yields, which are zero if it is skipped."""
        w = self.w

        def yielded() -> list[str]:
            return [w.value(value, r.varying) for value, r in zip(side.yields, node.results, strict=True)]

        if not side.nodes:
            return yielded()
        start, after = w.name("side"), w.name("after")
        taking, anyone = self._narrow(mask, condition, side.varying)
        before = w.block
        w.line(f"br i1 {anyone}, label %{start}, label %{after}")
        w.begin(start)
        self.region(side, taking)
        values, last = yielded(), w.block
        w.line(f"br label %{after}")
        w.begin(after)
        return [
            w.assign(f"phi {w.type(result)} [zeroinitializer, %{before}], [{value}, %{last}]")
            for result, value in zip(node.results, values, strict=True)
        ]

    def _call(self, node: Node, mask: str) -> None:
        """Writes the function on its first call. Arguments and results pass through scratch memory."""
        w, function, call = self.w, node.regions[0], node.detail
        if function not in self._functions:
            self._functions[function] = w.name("function")
            for param in call.params:
                w.spill_slots[param] = w.scratch.reserve(param.dtype.itemsize * w.width)
            with w.scratch.function(), w.function(self._functions[function], f"{w.mask_type} %mask"):
                self.region(function, "%mask")
        for param, arg in zip(call.params, node.args, strict=True):
            w.store(w.address(w.spill_slots[param]), w.value(arg, param.varying), param.dtype, param.varying)
        for param_slot, given in call.buffers:
            self.access.pass_buffer(param_slot, given)
        w.call(self._functions[function], mask)
        for result, value in zip(node.results, call.yields, strict=True):
            w.define(result, w.value(value, result.varying))
        for _, given in call.buffers:
            self.access.keep_alive(given)

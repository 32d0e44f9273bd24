"""Everything that is done to a program before its width is chosen and its code written."""

from typing import NamedTuple

from sweepx.engine.lanes.passes.buffer_assignment import Slot, assign_slots
from sweepx.engine.lanes.passes.dead_code import prune
from sweepx.engine.lanes.passes.fma import fuse
from sweepx.engine.lanes.passes.loop_sinking import defer_results
from sweepx.engine.lanes.passes.scheduling import reorder
from sweepx.engine.lanes.passes.uniformity import mark_varying
from sweepx.engine.lanes.passes.zero_propagation import fold_zeros
from sweepx.engine.lanes.program.nodes import Region, regions_of


class Prepared(NamedTuple):
    program: Region
    row: Slot
    outputs: list[Slot]

    @property
    def working_set(self) -> int:
        """The most values, in nodes and buffers, that one loop or function makes on each round."""
        repeated = [region for region in regions_of(self.program) if region is not self.program]
        sizes = [sum(n.detail.size if n.op == "declare" else 1 for n in region.nodes) for region in repeated]
        return max(sizes, default=0)


def prepare(program: Region) -> Prepared:
    """Changes the program in place."""
    fold_zeros(program)
    prune(program)
    defer_results(program)
    row, outputs = assign_slots(program)
    regions = regions_of(program)
    fuse(regions)
    mark_varying(program)
    for region in regions:
        reorder(region)
    return Prepared(program, row, outputs)

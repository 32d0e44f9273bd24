"""The order of the passes: all that is done to a program between lowering and a target's code generation."""

from typing import NamedTuple

from sweepx.engine.lanes.passes.buffer_assignment import Slot, assign_buffers
from sweepx.engine.lanes.passes.dead_code import eliminate_dead_code
from sweepx.engine.lanes.passes.fma import fuse_multiply_adds
from sweepx.engine.lanes.passes.loop_sinking import sink_loop_results
from sweepx.engine.lanes.passes.scheduling import schedule
from sweepx.engine.lanes.passes.uniformity import analyse_uniformity
from sweepx.engine.lanes.passes.zero_propagation import propagate_zeros
from sweepx.engine.lanes.program.nodes import Region, regions_of


class OptimisedProgram(NamedTuple):
    """What a target generates code from: the program, and the slots that hold its row and its outputs."""

    program: Region
    row: Slot
    outputs: list[Slot]

    @property
    def working_set(self) -> int:
        """The most values, scalars and buffer elements together, that one loop body or function defines."""
        repeated = [region for region in regions_of(self.program) if region is not self.program]
        sizes = [sum(n.detail.size if n.op == "declare" else 1 for n in region.nodes) for region in repeated]
        return max(sizes, default=0)


def optimise(program: Region, registers: int | None = None) -> OptimisedProgram:
    """Runs every pass, changing the program in place. `registers` is for `schedule`."""
    propagate_zeros(program)
    eliminate_dead_code(program)
    sink_loop_results(program)
    row, outputs = assign_buffers(program)
    regions = regions_of(program)
    fuse_multiply_adds(regions)
    analyse_uniformity(program)
    for region in regions:
        schedule(region, registers)
    return OptimisedProgram(program, row, outputs)

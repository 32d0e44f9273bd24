"""The `monte_carlo` key beside `continuation`: its draws and settings, without its runs."""

from sweepx.analysis.designs import Draws
from sweepx.study.jobs._sampled import SampledJob
from sweepx.study.jobs.monte_carlo import Options
from sweepx.study.located import Node
from sweepx.study.study import Study
from sweepx.study.uncertain import Uncertain


class Sample(SampledJob):
    options: Options
    uncertain: Uncertain

    def __init__(self, study: Study, node: Node) -> None:
        super().__init__(study, node)
        self.options = options = node.parse(Options)
        self.uncertain = Uncertain(study, node)
        design = Draws(self.uncertain.joint, options.n, options.seed, options.sampling)
        self.samples = self.uncertain.samples(design)

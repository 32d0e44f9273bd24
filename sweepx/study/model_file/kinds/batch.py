"""`reactor: {batch: ...}`."""

from sweepx.modelling.reactors import Batch
from sweepx.study.located import Node
from sweepx.study.model_file.values import read_fields


def read(node: Node) -> Batch:
    return read_fields(Batch, node)

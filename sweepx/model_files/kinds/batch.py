"""`reactor: {batch: ...}`."""

from sweepx.config.node import ConfigNode
from sweepx.model_files.reactors import read_fields
from sweepx.modelling.reactors import Batch


def read(node: ConfigNode) -> Batch:
    return read_fields(Batch, node)

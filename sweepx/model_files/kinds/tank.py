"""`reactor: {tank: ...}`."""

from sweepx.config.node import ConfigNode
from sweepx.model_files.reactors import read_fields
from sweepx.modelling.reactors import Tank


def read(node: ConfigNode) -> Tank:
    return read_fields(Tank, node)

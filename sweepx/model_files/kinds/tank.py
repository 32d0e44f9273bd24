"""`reactor: {tank: ...}`."""

from sweepx.config.node import Node
from sweepx.model_files.reactors import read_fields
from sweepx.modelling.reactors import Tank


def read(node: Node) -> Tank:
    return read_fields(Tank, node)

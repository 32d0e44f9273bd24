"""`reactor: {tank: ...}`."""

from sweepx.modelling.reactors import Tank
from sweepx.study.located import Node
from sweepx.study.model_file.values import read_fields


def read(node: Node) -> Tank:
    return read_fields(Tank, node)

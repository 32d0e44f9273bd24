"""`reactor: {biofilm: ...}`."""

from sweepx.modelling.reactors import Biofilm, Film
from sweepx.study.located import Node
from sweepx.study.model_file.values import read_fields


def read(node: Node) -> Biofilm:
    return read_fields(Biofilm, node, film=read_film)


def read_film(node: Node) -> Film:
    return read_fields(Film, node)

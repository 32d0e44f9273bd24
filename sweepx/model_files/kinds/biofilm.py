"""`reactor: {biofilm: ...}`."""

from sweepx.config.node import ConfigNode
from sweepx.model_files.reactors import read_fields
from sweepx.modelling.reactors import Biofilm, Film


def read(node: ConfigNode) -> Biofilm:
    return read_fields(Biofilm, node, film=read_film)


def read_film(node: ConfigNode) -> Film:
    return read_fields(Film, node)

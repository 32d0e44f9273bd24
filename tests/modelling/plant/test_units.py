"""A new kind of unit is one file, which model files and Python both find."""

import sys

import pytest
from numpy.testing import assert_allclose
from solving import solve

import sweepx
from sweepx.modelling.plant import units

# A stirred pond with a `Vessel` of its own, as a digester would have.
POND = """
from dataclasses import dataclass

from sweepx.modelling.gujer.terms import Value
from sweepx.modelling.plant.network import Names, Ports, stream_names
from sweepx.modelling.plant.quantities import as_vector
from sweepx.modelling.plant.units.base import PlantUnit
from sweepx.modelling.reactors.conditions import Arrangement, VesselSettings, read_conditions
from sweepx.modelling.reactors.vessel import Vessel


@dataclass(kw_only=True)
class Pond(PlantUnit):
    inlets: Names
    volume: Value

    def ports(self):
        return Ports(stream_names(self.inlets, self.name), [self.name], has_vessel=True)

    def declare(self, section):
        builder = section.builder
        self._volume = builder.setting(self.volume, "`volume`", "m3", "positive", constant=True)
        conditions = read_conditions(builder, {self.name: VesselSettings()})
        self._vessel = Vessel(builder, Arrangement(conditions), prefix=f"{self.name}_")

    def outflows(self, feed):
        inside = self._vessel.view(feed.values)
        return [as_vector(inside, {name: inside[name] for name in feed.concentrations})]

    def rates(self, feed):
        inside, dilution = self._vessel.view(feed.values), feed.flows[self.name] / self._volume(feed.values)
        transport = {name: dilution * (value - inside[name]) for name, value in feed.concentrations.items()}
        return self._vessel.balance(inside, transport).rates


TYPES = {"pond": Pond}
"""
PLANT = """
parameters: {k: 2}
components: {S: {unit: g/m3}}
processes: {loss: {rate: k * S, stoichiometry: {S: -1}}}
reactor:
  plant:
    units:
      feed: {type: influent, flow: 100, concentrations: {S: 30}}
      basin: {type: tank, inlets: feed, volume: 50}
      lagoon: {type: pond, inlets: basin, volume: 200000 L}
    leaving: [lagoon]
"""


@pytest.fixture
def model_file(tmp_path, monkeypatch):
    (tmp_path / "pond.py").write_text(POND)
    monkeypatch.setattr(units, "__path__", [*units.__path__, str(tmp_path)])
    (tmp_path / "plant.yaml").write_text(PLANT)
    yield tmp_path / "plant.yaml"
    sys.modules.pop(f"{units.__name__}.pond", None)


def test_a_unit_from_one_file_gives_the_closed_form(model_file):
    results = solve(sweepx.load_model(model_file), {"k": [0.5, 2.0]}, outputs=["load_S"])
    in_series = [100 * 30 / ((1 + 0.5 * k) * (1 + 2 * k)) for k in (0.5, 2.0)]
    assert_allclose(results["load_S"][:, 0], in_series, rtol=1e-6)


def test_its_keys_are_checked_like_those_of_any_unit(model_file):
    model_file.write_text(PLANT.replace("volume: 200000 L", "volum: 200"))
    with pytest.raises(sweepx.InputError, match=r"plant\.yaml:10: .*Did you mean 'volume'"):
        sweepx.load_model(model_file)
    with pytest.raises(sweepx.InputError, match="'lagoon' needs the key 'volume'"):
        sweepx.Plant(units={"lagoon": {"type": "pond", "inlets": "feed"}}, leaving="lagoon").model(
            sweepx.Matrix(components={"S": sweepx.Component()}, processes={})
        )

"""A synthetic plant whose streams and balances follow by hand.

1,000 m3/d with 100 g/m3 of S enter a tank of 250 m3, where S decays at `k`, so S = 100 / (1 + k / 4). Of what
decays, 60% becomes the solid X, with 0.75 g TSS/g, and 40% is oxidised. The clarifier sends all X to 100 m3/d
of sludge. At the default k = 4, 50 kg/d decay, and the effluent has 50 g/m3, against a limit of 40.
"""

import functools

import sweepx

MODEL_FILE = """
parameters:
  k: {value: 4, unit: 1/d, min: 0}
  waste: {value: 100, unit: m3/d, min: 0}
components:
  S: {unit: g/m3, composition: {COD: 1}}
  X: {unit: g/m3, particulate: true, composition: {COD: 1, TSS: 0.75}}
  SO: {unit: g/m3, composition: {COD: -1}}
processes:
  decay: {rate: k * S, stoichiometry: {S: -1, X: 0.6, SO: -0.4}}
reactor:
  plant:
    units:
      feed: {type: influent, flow: 1000, concentrations: {S: 100}}
      inlet: {type: mixer, inlets: feed}
      basin: {type: tank, inlets: inlet, volume: 250, aeration: {SO: {kLa: 76, saturation: 8}}}
      clarifier: {type: clarifier, inlets: basin, overflow: effluent, underflow: sludge}
    flows: {sludge: waste}
    leaving: [effluent, sludge]
    limits: {effluent_S: 40}
"""
#: The oxygen that leaves, in g/m3: 76 * 250 (8 - SO) = 20,000 + 1,000 SO.
OXYGEN = 6.6


@functools.cache
def model_file(folder):
    (path := folder / "small_plant.yaml").write_text(MODEL_FILE)
    return str(path)


def run(factory, out=None, **keys):
    """`factory` is pytest's `tmp_path_factory`."""
    return sweepx.run({"model": model_file(factory.getbasetemp()), "outputs": ["effluent_S"], **keys}, out)

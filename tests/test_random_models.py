"""Random Gujer models against SciPy and finite differences."""

import pytest
from random_models import SIBLINGS, verdict

QUICK = [1, 2, 6, 8]
FAMILIES = [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in range(30)]


@pytest.mark.parametrize("family", FAMILIES)
def test_values_steady_states_and_derivatives_are_scipys(family):
    found = [verdict(seed) for seed in range(family * SIBLINGS, (family + 1) * SIBLINGS)]
    assert {kind for kind, _ in found} - {"no reference", "warned"} == {"right"}, found


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 50, SIBLINGS))
def test_on_xla_too(seed):
    assert verdict(seed, "xla")[0] == "right"

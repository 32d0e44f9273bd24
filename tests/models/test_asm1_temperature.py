import numpy as np
from numpy.testing import assert_allclose

import sweepx

AT_10_DEGREES = {
    "muH": 3,
    "bH": 0.2,
    "muA": 0.3,
    "bA": 0.03,
    "kh": 2.5,
    "ka": 0.04,
}  # as ASM1's users know them


def conversion(name, **parameters):
    matrix = sweepx.load_matrix(name)
    values = matrix.nominal()
    vars(values.p).update(parameters)
    vars(values.y).update({name: 1 + index / 3 for index, name in enumerate(matrix.components)})
    return values, list(matrix.conversion(values).values())


def test_it_is_asm1_at_15_degrees_and_has_the_benchmarks_constants_at_10():
    assert_allclose(conversion("asm1_temperature")[1], conversion("asm1")[1], rtol=1e-14)
    cold = conversion("asm1_temperature", temperature=10)[1]
    assert_allclose(cold, conversion("asm1", **AT_10_DEGREES)[1], rtol=1e-12)


def test_aeration_follows_bsm2():
    celsius = np.array([9.5, 15, 20.5])
    values, t = conversion("asm1_temperature", temperature=celsius)[0], (celsius + 273.15) / 100
    saturation = (
        0.9997743214 * 8 / 10.5 * 56.12 * 6791.5 * np.exp(-66.7354 + 87.4755 / t + 24.4526 * np.log(t))
    )
    assert_allclose(8 * values["saturation_factor"], saturation, rtol=1e-8)
    assert_allclose(values["kLa_factor"], 1.024 ** (celsius - 15))

"""BSM1 in other simulators. Run by their own Python; prints CPU seconds and the error against the report."""

import sys
import time
from pathlib import Path

import numpy as np

STEADY_AMMONIUM = 1.7334
DRY_MEANS = {9: 4.7589, 8: 8.8238, 13: 12.9917}  # By bsm2-python's column: SNH, SNO and TSS.
CONSTANT = [
    30,
    69.5,
    51.2,
    202.32,
    28.17,
    0,
    0,
    0,
    0,
    31.56,
    6.95,
    10.59,
    7,
    211.2675,
    18446,
    15,
    0,
    0,
    0,
    0,
    0,
]


def bsm2():
    """A hundred days of constant influent, untimed, and then the dry-weather file twice."""
    import bsm2_python
    from bsm2_python.bsm1_ol import BSM1OL

    file = Path(bsm2_python.__file__).parent / "data" / "dryinfluent.csv"
    dry, settling = np.loadtxt(file, delimiter=",")[:, 1:], 9600
    influent = np.vstack([np.tile(CONSTANT, (settling, 1)), dry, dry, dry[:3]])
    plant = BSM1OL(np.column_stack([np.arange(len(influent)) / 96 - 1e-9, influent]), timestep=1 / 96)
    for step in range(settling):
        plant.step(step)
    began, effluent = time.process_time(), []
    for step in range(settling, settling + 2 * len(dry)):
        plant.step(step)
        effluent.append(plant.ys_eff.copy())
    seconds, week = (time.process_time() - began) / 2, np.array(effluent[-7 * 96 :])
    means = np.average(week, axis=0, weights=week[:, 14])
    print(seconds, max(abs(means[column] / value - 1) for column, value in DRY_MEANS.items()), file)


def exposan():
    from exposan import bsm1

    bsm1.load()
    for _ in range(2):  # The first run compiles.
        np.seterr(invalid="ignore")
        began = time.process_time()
        bsm1.sys.simulate(state_reset_hook="reset_cache", t_span=(0, 200), method="BDF")
    seconds = time.process_time() - began
    print(seconds, abs(bsm1.sys.flowsheet.stream.effluent.iconc["S_NH"] / STEADY_AMMONIUM - 1))


if __name__ == "__main__":
    {"bsm2": bsm2, "exposan": exposan}[sys.argv[1]]()

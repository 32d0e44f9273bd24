"""BSM1 in other simulators, each in its own environment. Times are CPU seconds for one parameter set."""

import json
import sys
import time
from pathlib import Path

import numpy as np

from bench.peers.worker import peak_megabytes

STEADY_AMMONIUM = 1.7334
DRY_MEANS = {9: 4.7589, 8: 8.8238, 13: 12.9917}  # By bsm2-python's column: SNH, SNO and TSS.
INFLUENT = {"SI": 30, "SS": 69.5, "XI": 51.2, "XS": 202.32, "XB_H": 28.17, "XB_A": 0, "XP": 0}
INFLUENT |= {"SO": 0, "SNO": 0, "SNH": 31.56, "SND": 6.95, "XND": 10.59, "SALK": 7}
FLOW = 18446


def bsm2():
    """A hundred days of constant influent, untimed, and then the dry-weather file twice."""
    import bsm2_python
    from bsm2_python.bsm1_ol import BSM1OL

    file = Path(bsm2_python.__file__).parent / "data" / "dryinfluent.csv"
    dry, settling = np.loadtxt(file, delimiter=",")[:, 1:], 9600
    constant = [*INFLUENT.values(), 211.2675, FLOW, 15, *[0] * 5]  # with TSS and the temperature
    influent = np.vstack([np.tile(constant, (settling, 1)), dry, dry, dry[:3]])
    plant = BSM1OL(np.column_stack([np.arange(len(influent)) / 96 - 1e-9, influent]), timestep=1 / 96)
    for step in range(settling):
        plant.step(step)
    began, effluent = time.process_time(), []
    for step in range(settling, settling + 2 * len(dry)):
        plant.step(step)
        effluent.append(plant.ys_eff.copy())
    seconds, week = (time.process_time() - began) / 2, np.array(effluent[-7 * 96 :])
    means = np.average(week, axis=0, weights=week[:, 14])
    error = max(abs(means[column] / value - 1) for column, value in DRY_MEANS.items())
    return {"seconds": seconds, "error": error, "file": str(file)}


def exposan():
    from exposan import bsm1

    bsm1.load()
    for _ in range(2):  # The first run compiles.
        np.seterr(invalid="ignore")
        began = time.process_time()
        bsm1.sys.simulate(state_reset_hook="reset_cache", t_span=(0, 200), method="BDF")
    seconds = time.process_time() - began
    ammonium = bsm1.sys.flowsheet.stream.effluent.iconc["S_NH"]
    return {"seconds": seconds, "error": abs(ammonium / STEADY_AMMONIUM - 1)}


def aquakin(sets):
    """Its compiled pseudo-transient solver, from its own warm start. The first set pays for compiling."""
    import aquakin
    from aquakin.plant.bsm import bsm1_warm_start, build_bsm1

    model = aquakin.load_model("asm1")
    plant = build_bsm1(model, use_takacs=True)
    plant.add_influent("feed", model.influent(INFLUENT, Q=FLOW))
    names = {"KNH": "KNH_A"}
    vectors = [
        plant.parameter_values({"asm1.i_XB": 0.08} | {f"asm1.{names.get(n, n)}": v for n, v in one.items()})
        for one in sets
    ]
    start = bsm1_warm_start(plant)
    plant.steady_state(vectors[0], y0=start)
    began = time.process_time()
    found = [plant.steady_state(vector, y0=start, fallback=False, arclength=False) for vector in vectors[1:]]
    seconds = (time.process_time() - began) / len(found)
    tanks = np.array(
        [
            np.asarray(one.state)[:65].reshape(5, 13) if one.converged else np.full((5, 13), np.nan)
            for one in found
        ]
    )
    return {"seconds": seconds, "tank_SNH": tanks[..., list(INFLUENT).index("SNH")].tolist()}


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    answer = {"bsm2": bsm2, "exposan": exposan, "aquakin": aquakin}[job.pop("peer")](**job)
    Path(sys.argv[2]).write_text(json.dumps(answer | {"megabytes": peak_megabytes()}))

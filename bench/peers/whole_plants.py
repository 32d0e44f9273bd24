"""BSM2 in other simulators, each in its own environment. Times are CPU seconds for one parameter set.

Each `state` is the effluent's SNH and SNO, and the digester's pH.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

STEPS_A_DAY = 96
# bsm2-python's columns.
SNO, SNH, TSS, FLOW = 8, 9, 13, 14
PH, METHANE = 33, 8


def bsm2(settling, file):
    """`settling` days of constant influent, and then a step for each row of `file`.

    A row is the time at which the step begins, and its influent. The last row only ends the step before it.
    `course` has the effluent's SNH, SNO, TSS and flow, and the methane, at the end of each of those steps.
    """
    import bsm2_python
    from bsm2_python.bsm2.init import reginit_bsm2
    from bsm2_python.bsm2_ol import BSM2OL

    # By default it leads what exceeds 60,000 m3/d into the first tank. `bsm2` leads that to the effluent.
    reginit_bsm2.QBYPASSPLANT = 0
    constant = Path(bsm2_python.__file__).parent / "data" / "constinfluent_bsm2.csv"
    first, varying = settling * STEPS_A_DAY, np.load(file)
    influent = np.vstack([np.tile(np.loadtxt(constant, delimiter=",")[0], (first, 1)), varying])
    influent[:, 0] = np.r_[np.arange(first) / STEPS_A_DAY, settling + varying[:, 0]]
    plant = BSM2OL(influent)

    def seconds(steps):
        began = time.process_time()
        for step in steps:
            plant.step(step)
        return time.process_time() - began

    seconds(range(2))  # These compile.
    steady = {"seconds": seconds(range(2, first)), "state": [*plant.y_eff[[SNH, SNO]], plant.yd_out[PH]]}
    running = seconds(range(first, len(influent) - 1))
    course = np.column_stack([plant.y_eff_all[:, [SNH, SNO, TSS, FLOW]], plant.perf_factors_all[:, METHANE]])
    return steady | {"running": running, "course": course[first:-1].tolist()}


def exposan(days):
    """With RK23, as its manual and its test have it. BDF stops on values that are not finite."""
    from exposan import bsm2

    bsm2.load()
    for span in (0.01, days):  # The first run compiles.
        np.seterr(invalid="ignore")
        began = time.process_time()
        bsm2.sys.simulate(state_reset_hook="reset_cache", t_span=(0, span), method="RK23")
    seconds, streams = time.process_time() - began, bsm2.sys.flowsheet.stream
    if not bsm2.sys.scope.sol.success:
        sys.exit(bsm2.sys.scope.sol.message)
    effluent = streams.effluent.iconc
    return {"seconds": seconds, "state": [effluent["S_NH"], effluent["S_NO"], streams.AD_eff.pH]}


def aquakin(sets):
    """Its compiled pseudo-transient solver, from its own warm start. The first set pays for compiling.

    A set that does not converge has a state of NaN, and its time is left out.
    """
    import aquakin
    from aquakin.plant import bsm
    from aquakin.plant.bsm.bsm2 import BSM2_ASM1_PARAMETERS

    asm1, adm1 = bsm.bsm2_asm1_model(), aquakin.load_model("adm1")
    plant = bsm.build_bsm2(asm1, adm1, do_temperature_correction=True)
    plant.add_influent("feed", bsm.bsm2_constant_influent(asm1, sets[0]["Q0"], sets[0]["T_in"] + 273.15))
    start, seconds, states = bsm.bsm2_warm_start(plant), [], []
    for one in sets:
        values = BSM2_ASM1_PARAMETERS | one["constants"]
        values["KNH_A"] = values.pop("KNH")
        vector = plant.parameter_values(
            {f"{'asm1' if name in asm1.parameters else 'adm1'}.{name}": v for name, v in values.items()}
        )
        began = time.process_time()
        found = plant.steady_state(vector, y0=start, fallback=False, arclength=False)
        seconds.append(time.process_time() - began)
        units = plant.states_by_unit(found.state)
        # The settler passes solubles unchanged.
        solubles = [units["tank5"][asm1.species.index(name)] for name in ("SNH", "SNO")]
        acidity = plant.units["digester"].operating_pH(units["digester"], vector[len(asm1.parameters) :])
        states.append([float(value) if found.converged else np.nan for value in (*solubles, acidity)])
    converged = np.isfinite(states).all(axis=1)
    return {"seconds": np.mean(seconds[1:], where=converged[1:]), "state": states[0], "states": states[1:]}


def sweepx(name):
    """The time from a built-in model's name to the kernel of its steady state. Imports are left out."""
    from sweepx.engine import compile_kernel
    from sweepx.model_files.lookup import built_in_model, source_of
    from sweepx.problem.problem import Problem

    def seconds(name, outputs):
        began = time.process_time()
        model = built_in_model(name)
        problem = Problem(model, model.solve, outputs, source=source_of(model))
        compile_kernel(problem.function, len(problem.inputs), problem.shared, workers=1)
        return time.process_time() - began

    seconds("digester", ["pH"])
    return {"seconds": seconds(name, ["effluent_SNH", "effluent_SNO", "EQ"])}


if __name__ == "__main__":
    job = json.loads(sys.argv[1])
    peers = {"bsm2": bsm2, "exposan": exposan, "aquakin": aquakin, "sweepx": sweepx}
    Path(sys.argv[2]).write_text(json.dumps(peers[job.pop("peer")](**job)))

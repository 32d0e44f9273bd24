"""The cost of the SBR's washout boundaries and of a branch of BSM1, in plain steady states of each model."""

import tempfile
import time
from pathlib import Path
from typing import Any

import sweepx
from sweepx.study.reading import read_root

BAND = Path(__file__).parent.parent / "configs" / "sbr_boundary_band.yaml"


def main(quick: bool) -> None:
    print("CPU time on one worker, from study to cube.")
    boundaries(quick)
    plant_branch(quick)


def boundaries(quick: bool) -> None:
    side, draws = (60, 32) if quick else (300, 1000)
    band = read_root(BAND).value
    del band["grid"]
    # Continuation is measured against the sweep, so the sweep gets few outputs and is as cheap as it can be.
    plain = {"model": band["model"], "outputs": band["outputs"]}
    vary = band["continuation"]["vary"]

    def sweep(count: int) -> dict[str, Any]:
        steps = {
            name: {"from": ends["min"], "to": ends["max"], "count": count} for name, ends in vary.items()
        }
        return plain | {"grid": steps}

    one = plain | {"continuation": band["continuation"]}
    compiling = seconds(sweep(2))[0], seconds(one)[0]
    swept, _ = seconds(sweep(side))
    single, curve = seconds(one)
    many, curves = seconds(band | {"monte_carlo": {"n": draws, "seed": 1}})
    state = swept / side**2

    print(f"First runs, with any compiling: sweep {compiling[0]:.0f} s, continuation {compiling[1]:.0f} s.\n")
    print(f"{'':40}{'CPU s':>9}{'steady states each':>20}")
    print(f"{f'sweep of {side} x {side}':40}{swept:9.2f}{1:20,}")
    points = curve["continuation"].sizes["point"]
    print(f"{f'one boundary of {points} points':40}{single:9.2f}{single / state:20,.0f}")
    print(f"{f'{draws:,} boundaries':40}{many:9.2f}{many / draws / state:20,.0f}")
    print(
        f"\nCases that did not finish cleanly: {int((curves['continuation'].status != 0).sum())} of {draws:,}"
    )


def plant_branch(quick: bool) -> None:
    """The blanket in Takács's settler passes from layer to layer, and the branch has a kink at each."""
    count = 2_000 if quick else 20_000
    plain = {"model": "bsm1", "outputs": ["effluent_SNH"]}
    branch = plain | {
        "continuation": {"vary": {"Qw": {"min": 200, "max": 600}}, "target": {"effluent_SNH": 4}}
    }

    def sweep(count: int) -> dict[str, Any]:
        return plain | {"grid": {"Qw": {"from": 200, "to": 600, "count": count}}}

    compiling = seconds(sweep(2))[0], seconds(branch)[0]
    # Reading and tracing a plant costs thousands of its steady states, which would flatter the ratio.
    fixed = seconds(sweep(2))[0]
    swept, (followed, curve) = seconds(sweep(count + 2))[0] - fixed, seconds(branch)
    points, state = curve["continuation"].sizes["point"], swept / count

    print(f"\nBSM1's first runs: sweep {compiling[0]:.0f} s, continuation {compiling[1]:.0f} s.\n")
    print(f"{f'{count:,} more steady states in a sweep':40}{swept:9.2f}{1:20,}")
    print(f"{f'one branch of {points} points':40}{followed:9.2f}{followed / state:20,.0f}")
    print(f"\nThe branch's status: {int(curve['continuation'].status)}")


def seconds(study: dict[str, Any]) -> tuple[float, Any]:
    """Runs a study on one worker, and returns its CPU seconds and its cube."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        tree = sweepx.run(study, Path(folder) / "cube.zarr", workers=1)
        return time.process_time() - began, tree.load()

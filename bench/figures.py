"""Draws the manual's figures in the current folder, and prints their values."""

import tempfile
from pathlib import Path

import numpy as np

import sweepx

STUDIES = Path(__file__).parent.parent / "configs"
_COLOURS = ("#0072B2", "#D55E00", "#009E73")
_DO = "Dissolved oxygen, g O₂/m³"
_PANELS = {
    "N_removal": "Nitrogen removal, %",
    "X_NOB": "NOB in the flocs, g COD/m³",
    "S_NO2": "Nitrite, g N/m³",
    "r_AMX_max": "Anammox activity, g N/m³/d",
}
#: The file, the example, and the figure of its report.
_FROM_REPORTS = {
    "sbr-optimum": ("sbr_optimum", "optimum_slices"),
    "n2o-front": ("sidestream_n2o_front", "front"),
    "bsm1-volume": ("bsm1_smallest_volume", "optimum_slices"),
    "mabr-design": ("mabr_design", "design_spread"),
    "bsm2-flowsheet": ("bsm2_steady", "flowsheet"),
}
_ACTIVITIES = {86: ":", 270: "--"}  # Those of the paper's scenarios.


def main(quick: bool) -> None:
    from matplotlib.figure import Figure

    drawings = {"n2o": n2o, "film-sbr": film_sbr, "granule-window": granule_window}
    for name in ["n2o"] if quick else drawings:
        figure = Figure(figsize=(8, 3.4), layout="constrained")
        drawings[name](figure)
        figure.savefig(f"{name}.png", dpi=100)
    for name, (study, drawn) in {} if quick else _FROM_REPORTS.items():
        tree = sweepx.run(STUDIES / f"{study}.yaml")
        sweepx.show(tree)
        sweepx.figures(tree)[drawn].savefig(f"{name}.png", dpi=100)


def results(study):
    with tempfile.TemporaryDirectory() as folder:
        return sweepx.run(study, out=Path(folder) / "cube.zarr").to_dataset().load()


def n2o(figure) -> None:
    runs = results(STUDIES / "sidestream_n2o.yaml")
    panels = {"EF_N2O": "N₂O emitted, % of the N fed", "nitrite_share": "Nitrite, % of the effluent's N"}
    for axes, (name, label) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for time, colour in zip(runs.t_aerate.values, _COLOURS, strict=True):
            axes.plot(runs.DO, runs[name].sel(t_aerate=time), color=colour, label=f"{24 * time:g} h of air")
        axes.set(xlabel=_DO, ylabel=label, ylim=(0, None))
    axes.legend(frameon=False)
    print(runs[[*panels, "status"]].to_dataframe().to_string())


def granule_window(figure) -> None:
    runs = results(STUDIES / "granular_window.yaml")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, load in zip(panels, runs.S_NH4_in.values, strict=True):
        removal = runs.N_removal.sel(S_NH4_in=load).transpose("granule_radius", "DO")
        shades = axes.contourf(runs.DO, runs.granule_radius, removal, np.arange(0, 101, 10))
        axes.contour(runs.DO, runs.granule_radius, removal, [80], colors="white")
        axes.set(xlabel=_DO, title=f"{load:g} g N/m³ fed")
        window = runs.DO.where(removal >= 80)
        print(load, removal.max("DO").values, window.min("DO").values, window.max("DO").values, sep="\n")
    panels[0].set_ylabel("Radius, mm")
    figure.colorbar(shades, label="Nitrogen removal, %")
    print(f"{np.count_nonzero(runs.status)} runs failed.")


def film_sbr(figure) -> None:
    film = results(STUDIES / "sbr_film.yaml")
    grid = {name: film[name].values.tolist() for name in ("f_WAS", "DO")}
    paper = results({"model": "hybrid_sbr", "grid": grid | {"r_AMX_max": list(_ACTIVITIES)}})
    figure.set_figheight(5.4)
    for axes, (name, label) in zip(figure.subplots(2, 2, sharex=True).flat, _PANELS.items(), strict=True):
        for wasting, colour in zip(grid["f_WAS"], _COLOURS, strict=False):
            axes.plot(
                film.DO, film[name].sel(f_WAS=wasting), color=colour, label=f"Film, {wasting:.1%} wasted"
            )
            for activity, dashes in _ACTIVITIES.items():
                there = paper.sel(f_WAS=wasting, r_AMX_max=activity)
                constant = there[name].broadcast_like(there.DO)
                axes.plot(
                    there.DO, constant, dashes, color=colour, lw=1, label=f"Constant activity of {activity}"
                )
        axes.set(xscale="log", ylabel=label, ylim=(0, None))
        axes.set_xticks([0.05, 0.15, 0.5, 1.5], ["0.05", "0.15", "0.5", "1.5"])
    figure.supxlabel(_DO, fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    print(film[["N_removal", "HRT", "S_NO2", "X_NOB", "r_AMX_max", "mean_X_NOB", "status"]].to_dataframe())

"""Draws `film-sbr.png` in the current folder: the study `sbr_film` beside the paper's model."""

import tempfile
from pathlib import Path

import sweepx

STUDY = Path(__file__).parent.parent / "configs" / "sbr_film.yaml"
_PANELS = {
    "N_removal": "Nitrogen removal, %",
    "X_NOB": "NOB in the flocs, g COD/m³",
    "S_NO2": "Nitrite, g N/m³",
    "r_AMX_max": "Anammox activity, g N/m³/d",
}
_ACTIVITIES = {86: ":", 270: "--"}  # Those of the paper's scenarios.


def main(quick: bool) -> None:
    from matplotlib.figure import Figure

    with tempfile.TemporaryDirectory() as folder:
        film = sweepx.run(STUDY, out=Path(folder) / "film.zarr").to_dataset().load()
        grid = {name: film[name].values.tolist() for name in ("f_WAS", "DO")}
        study = {"model": "hybrid_sbr", "grid": grid | {"r_AMX_max": list(_ACTIVITIES)}}
        paper = sweepx.run(study, out=Path(folder) / "paper.zarr").to_dataset().load()
    figure = Figure(figsize=(8, 5.4), layout="constrained")
    for axes, (name, label) in zip(figure.subplots(2, 2, sharex=True).flat, _PANELS.items(), strict=True):
        for wasting, colour in zip(grid["f_WAS"], ("#0072B2", "#D55E00"), strict=True):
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
    figure.supxlabel("Dissolved oxygen, g O₂/m³", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.savefig("film-sbr.png", dpi=100)
    print(film[["N_removal", "HRT", "S_NO2", "X_NOB", "r_AMX_max", "mean_X_NOB", "status"]].to_dataframe())

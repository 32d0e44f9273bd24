import csv
import io
import os
from pathlib import Path

import openpyxl
import pytest
from gujer_helpers import GUIDE, model_with
from study_helpers import write_files

import sweepx
from sweepx import InputError
from sweepx.cli import main

SHEET = GUIDE["matrix.csv"]
ROWS = list(csv.reader(io.StringIO(SHEET), skipinitialspace=True))
FILM = "area: 1, density: 1e4, seed: {X_AOB: 1}, thickness: 1e-4"


def refusal(folder, name, edits):
    files = dict(GUIDE)
    for file, (old, new) in edits.items():
        assert old in files[file]
        files[file] = files[file].replace(old, new, 1)
    write_files(folder, files)
    with pytest.raises(InputError) as raised:
        sweepx.load_model(folder / name)
    return str(raised.value).replace(f"{folder}{os.sep}", "")


@pytest.mark.parametrize(
    ("file", "old", "new", "place", "message"),
    [
        (
            "kinetics.yaml",
            "mu_AOB_20 *",
            "mu_AOB_2 *",
            ":9",
            "unknown name 'mu_AOB_2'. Did you mean 'mu_AOB_20'?",
        ),
        ("kinetics.yaml", "1.10^(", "1.10^^(", ":9", "at character 18"),
        ("kinetics.yaml", "mu_AOB_20 *", "mu_AOB *", ":9", "circular definition: mu_AOB needs mu_AOB"),
        ("kinetics.yaml", "particulate", "particle", ":16", "Did you mean 'particulate'?"),
        ("kinetics.yaml", "value: 0.9", "value: -1", ":3", "outside its range"),
        ("kinetics.yaml", "  b:", "  time:", ":5", "'time' is reserved"),
        ("kinetics.yaml", "  Y_NOB", "  S_NO2: 1\n  Y_NOB", ":15", "both a parameter and a component"),
        ("kinetics.yaml", "initial: 5,", "initial: 5 d,", ":13", "cannot convert 'd' to 'g N/m3'"),
        ("kinetics.yaml", "initial: 5,", "initial: S_NO2,", ":13", "parameters only"),
        ("kinetics.yaml", "matrix.csv", "matrx.csv", ":18", "Did you mean 'matrix.csv'?"),
        ("kinetics.yaml", "parameters:", "include: tank.yaml\nparameters:", ":1", "circular include"),
        ("matrix.csv", "1/Y_AOB", "1/Y_AO", ", cell D2", "Did you mean 'Y_AOB'?"),
        ("matrix.csv", "1/Y_AOB,  ,  ", "1/Y_AOB,", ", row 2", "7 cells, but there are 8 headings"),
        ("matrix.csv", '"b * monod(S_O2, 0.3) * X_AOB"', "b * monod(S_O2, 0.3)", ", row 4", "double quotes"),
        ("matrix.csv", '"b * monod(S_O2, 0.3) * X_AOB"', "", ", cell H4", "has no rate"),
        ("matrix.csv", "1/Y_AOB", "?", ", cell B2", "cannot fix the 3 `?`"),
        ("matrix.csv", "S_O2, S_NH4", "S_02, S_NH4", ", cell B1", "Did you mean 'S_O2'?"),
        ("matrix.csv", "-1/Y_NOB", "(12.5)", ", cell D3", "negative number"),
        ("kinetics.yaml", "Y_NOB: 0.08", "Y_NOB: ?", ":7", "in quotes"),
        ("tank.yaml", "  SRT: 10 d", "  SRT: 10 d\n  b: 5 %", ":5", "cannot convert"),
        ("matrix.csv", "S_NO3,", "S_NO2,", ", cell E1", "two columns"),
        ("matrix.csv", "S_NO3,", "S_NO3 (kg N/m3),", ", cell E1", "but in g N/m3"),
        ("matrix.csv", "NOB decay", "AOB decay", ", cell A5", "given twice"),
        ("tank.yaml", "tank:", "tnk:", ":6", "Did you mean 'tank'?"),
        ("tank.yaml", "HRT: 6 h", "HRT: 0", ":7", "must be above 0"),
        ("tank.yaml", "HRT: 6 h", "volume: 3", ":6", "both `volume` and `flow`"),
        ("tank.yaml", "HRT: 6 h", "HRT: 20", ":8", "cannot be shorter than the HRT"),
        ("tank.yaml", "HRT: 6 h", "HRT: 0,5", ":7", "comma in a number"),
        ("tank.yaml", "SRT: SRT", "SRT: DO", ":8", "cannot convert 'g O2/m3' to 'd'"),
        ("tank.yaml", "SRT: SRT", "retention: {S_NH4: 0.5}", ":8", "only solids are retained"),
        ("tank.yaml", "{S_NH4: 30}", "influent.csv", ":9", "`series`"),
        ("tank.yaml", "{S_O2: DO}", "{S_O2: {kLa: 3}}", ":10", "both `kLa` and `saturation`"),
        ("tank.yaml", "  SRT: 10 d", "  SRT: 10 d\n  supplied_S_O2: 1", ":5", "needs the name"),
        ("tank.yaml", "kinetics.yaml", "kinetic.yaml", ":1", "Did you mean 'kinetics.yaml'?"),
    ],
)
def test_one_message_names_the_line_or_cell(tmp_path, file, old, new, place, message):
    said = refusal(tmp_path, "tank.yaml", {file: (old, new)})
    assert said.startswith(f"{file}{place}: ") and message in said, said


def test_a_rate_in_other_units_of_time_is_refused(tmp_path):
    said = refusal(tmp_path, "tank.yaml", {"kinetics.yaml": ("0.1, unit: 1/d", "0.1, unit: 1/h")})
    assert said.startswith("matrix.csv, cell H4") and "'b', which is in 1/h" in said


@pytest.mark.parametrize(
    ("phases", "line", "message"),
    [
        (["fill", "aerate", "decant: {to: 0.5}"], 2, "can never end"),
        (["fill", "aerate: {until: b > 1}", "decant: {to: 0.5}"], 2, "nothing in 'b > 1' changes"),
        (["fill", "aerate: {until: S_O2 > 3}", "decant: {to: 0.5}"], 2, "can never end"),
        (["fill", "settle: {until: S_NH4 < 1}", "decant: {to: 0.5}"], 2, "can never end"),
        (["fill", "aerate: {until: S_NH4 == 1}"], 2, "Use <= or >="),
        (["fill", "aerate: {until: S_NH4}"], 2, "must be a condition"),
        (["fill", "repeat: {phases: [aerate: 1 h]}"], 2, "one of `until` and `times`"),
        (["aerate: 1 h", "repeat: {until: S_NH4 < 1, phases: [fill]}"], 2, "none of its phases takes time"),
        (["fill", "aerate: 1 h", "decant: {flow: 1}"], 3, "can never end"),
        (["aerate: 1 h", "decant: {volume: 0.5}"], 2, "would run dry: no phase fills it"),
        (["fill", "aerate: 1 h"], 1, "would overflow"),
        (["fill", "aerate: 1 h", "decant: {fraction: 1}"], 3, "would run dry in 'decant'"),
        (["fill", "aerate: 1 h", "decant: {flow: 2 m3/h, duration: 1 h}"], 3, "would run dry in 'decant'"),
        (["fill: {volume: 0.4}", "aerate: 1 h", "decant: {volume: 0.5}"], 1, "takes out more than it fills"),
        (["fill: {volume: 0.6}", "aerate: 1 h", "decant: {to: 0.5}"], 1, "would overflow in 'fill'"),
        (["fill", "aerate: 1 h", "decant"], 3, "how much it takes"),
        (["fill", "aerate: 1 h", "waste: {solids: 2}"], 3, "between 0 and 1"),
        (["fill", "aerte: 1 h"], 2, "Did you mean 'aerate'?"),
        (
            ["repeat: {times: 100, phases: [repeat: {times: 100, phases: [aerate: 1]}]}"],
            1,
            "up to 100 phases",
        ),
    ],
)
def test_cycles_that_cannot_run(tmp_path, phases, line, message):
    text = "reactor:\n  sbr:\n    aeration: {S_O2: 2}\n    phases:\n" + "".join(
        f"      - {p}\n" for p in phases
    )
    with pytest.raises(InputError) as raised:
        model_with(tmp_path, text)
    assert raised.value.place.endswith(f"model.yaml:{5 + line}") and message in raised.value.message, (
        raised.value
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("X_AOB: 1", "X_AOB: 0.5", "must add up to 1"),
        (", thickness: 1e-4", "", "needs `thickness`"),
        ("area: 1", "area: 1, cells: 100000", "from 2 to 512"),
        ("1e4", "{X_AOB: 1e4}", "`density` lacks X_NOB"),
        ("area: 1", "area: 1, membrane: {X_AOB: 1}", "unknown solute"),
    ],
)
def test_films_that_cannot_be(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"model\.yaml:2: .*{message}"):
        model_with(tmp_path, f"reactor: {{biofilm: {{film: {{{FILM.replace(old, new)}}}}}}}")


def test_includes_are_limited_and_the_includer_wins(tmp_path):
    model = model_with(
        tmp_path, "parameters: {b: 0.01 1/h}\ncomponents: {X_AOB: {initial: 7}}\nreactor: batch"
    )
    assert (model.parameters["b"].default, model.parameters["b"].min) == (pytest.approx(0.24), 0)
    assert model.states["X_AOB"].initial(None) == 7 and model.states["X_AOB"].population
    write_files(tmp_path, {f"{n}.yaml": f"include: {n + 1}.yaml" for n in range(12)})
    with pytest.raises(InputError, match="up to 8 deep"):
        sweepx.load_model(tmp_path / "0.yaml")


def numbers(folder, kinetics=GUIDE["kinetics.yaml"]):
    write_files(folder, {"kinetics.yaml": kinetics})
    matrix = sweepx.load_matrix(folder / "kinetics.yaml")
    return matrix.stoichiometry(matrix.nominal()), matrix.rates(matrix.nominal())


@pytest.fixture
def expected(tmp_path):
    write_files(tmp_path, GUIDE)
    return numbers(tmp_path)


def test_a_sheet_from_a_continental_spreadsheet(tmp_path, expected):
    rows = [[cell.replace(",", ";").replace(".", ",") for cell in row] for row in ROWS]
    with (tmp_path / "matrix.csv").open("w", encoding="utf-16", newline="") as file:
        csv.writer(file, delimiter=";").writerows(rows)
    assert numbers(tmp_path) == expected
    (tmp_path / "matrix.csv").write_text("process;S_O2;rate\nuptake;-0,5;min(S_O2, 0,5)")
    with pytest.raises(InputError, match=r"cell C2: '0,5' may be one number or two"):
        numbers(tmp_path)


def test_a_workbook_laid_out_as_in_a_paper(tmp_path, expected):
    book = openpyxl.Workbook()
    book.active.append(["other notes"])
    sheet = book.create_sheet("Table 1")
    for row in (
        ["Table 1. Stoichiometry"],
        [],
        ["j", "Process", *ROWS[0][1:-1], "Process rate", "Source"],
        [None, "Growth"],
    ):
        sheet.append(row)
    for number, row in enumerate(ROWS[1:], start=1):
        cells = [
            int(c) if c in ("1", "-1") else c.replace("-", "\N{MINUS SIGN}") or "\N{EM DASH}" for c in row
        ]
        sheet.append([number, *cells, "assumed"])
    sheet.append([None, "P", None, None, None, None, 0.02, 0.02])
    book.save(tmp_path / "matrix.xlsx")
    kinetics = GUIDE["kinetics.yaml"].replace("matrix.csv", "{file: matrix.xlsx, sheet: Table 1}")
    assert numbers(tmp_path, kinetics) == expected
    assert list(sweepx.load_matrix(tmp_path / "kinetics.yaml").contents["P"]) == ["X_AOB", "X_NOB"]


@pytest.mark.parametrize(
    ("rate", "advice"),
    [("2 * S / (K + S)", "monod(S, K)"), ("S * K / (S + K)", "monod(S, K)"), ("monod(S, K)", None)],
)
def test_check_points_out_a_written_out_monod_term(tmp_path, capsys, rate, advice):
    process = f"{{use: {{rate: '{rate}', stoichiometry: {{S: -1}}}}}}"
    (tmp_path / "m.yaml").write_text(f"parameters: {{K: 1}}\ncomponents: {{S: {{}}}}\nprocesses: {process}")
    sweepx.check(tmp_path / "m.yaml")
    said = " ".join(capsys.readouterr().out.split())
    assert f"Write {advice}" in said if advice else "pole" not in said


def test_check_shows_every_balance_and_warns_of_those_that_are_conserved(tmp_path, capsys):
    components = "{S: {composition: {COD: 1, C: 1}}, X: {composition: {COD: 1, C: 5, TSS: 0.75}}}"
    (tmp_path / "m.yaml").write_text(
        f"components: {components}\nprocesses: {{p: {{rate: S, stoichiometry: {{S: -1, X: 1}}}}}}"
    )
    sweepx.check(tmp_path / "m.yaml")
    said = capsys.readouterr().out
    assert "C is off by +4" in said and "0.75" in said and "with 1 warning" in said


@pytest.mark.parametrize("folder", ["sweepx/models", "configs/models"])
def test_check_has_nothing_to_say_against_our_own_files(folder, capsys):
    paths = list((Path(__file__).parents[2] / folder).rglob("*.yaml"))
    for path in paths:
        sweepx.check(path)
    assert len(paths) >= 3
    warnings = [line for line in "".join(capsys.readouterr()).splitlines() if line.startswith("warning")]
    # That model keeps a simplification which is usual in papers, and says so.
    assert [line for line in warnings if not ("intermittent_sbr" in line and "consumes S_IC" in line)] == []


def test_check_prints_the_matrix_and_warns_without_refusing(tmp_path, capsys):
    kinetics = GUIDE["kinetics.yaml"].replace("  Y_NOB", "  spare: 1\n  Y_NOB")
    write_files(
        tmp_path, GUIDE | {"kinetics.yaml": kinetics, "matrix.csv": SHEET.replace("?,    ?, ", "-17, ?, ", 1)}
    )
    assert main(["check", str(tmp_path / "tank.yaml")]) == 0
    said = capsys.readouterr().out
    assert "-5.639*" in said and "-13.29*" in said
    assert "cell A2: 'AOB growth' does not close: COD is off by -1.048" in said
    assert "'NOB growth' consumes S_NH4, but its rate does not depend on it" in said
    assert "kinetics.yaml:7: the parameter 'spare' is not used" in said
    assert "with 3 warnings" in said


def test_a_misspelt_first_component_is_not_taken_for_the_names_of_numbered_processes(tmp_path):
    model = "components: {S_1: {}, X: {}}\nprocesses: m.csv\nreactor: batch"
    write_files(tmp_path, {"m.csv": "j,SS,X,rate\n1,-2,1,S_1\n2,1,-1,0.1*X\n", "m.yaml": model})
    with pytest.raises(InputError, match="unknown component 'SS'"):
        sweepx.load_model(tmp_path / "m.yaml")

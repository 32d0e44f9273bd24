import numpy as np
import pytest
from fit_helpers import BOTTLE, WAVE, fitted, inline, study_of
from numpy.testing import assert_allclose

import sweepx
from sweepx import Model, Output
from sweepx.jobs import load_job

TWO = Model(
    states=BOTTLE.states,
    parameters=BOTTLE.parameters,
    rhs=BOTTLE.rhs,
    outputs={"P": Output(lambda t, y, p: 5 - y.S, "g/m3")},
)
WIDE = "experiment,time (h),S,S_sd,P,P_sd\na,12,4.5,0.1,<0.5,0.2\na,24,4.2,0.1,0.9,0.2\nb,24,4.1,0.3,,\n"
LONG = {
    "plain": (
        "experiment,time (h),name,value,sd\na,12,S,4.5,0.1\na,12,P,<0.5,0.2\na,24,S,4.2,0.1\na,24,P,0.9,0.2\n"
        "b,24,S,4.1,0.3\n",
        {},
    ),
    "a laboratory's export": (
        "Analyte;Run;time (h);Found;Units;Error\nSubstrate;a;12;4,5;mg/L;0,1\nsubstrate ;a;24;4200;ug/L;100\n"
        "Colour;a;24;brown;;\nSubstrate;b;24;4,1;mg/L;0,3\nProduct;a;12;<0,5;mg/L;0,2\nProduct;a;24;0,9;mg/L;0,2\n",
        {
            "long": {"value": "Found", "sd": "Error"},
            "columns": {"S": "Substrate", "P": "Product", "experiment": "Run"},
        },
    ),
    "rows that look more like the header than it does": (
        "Lab,Who,Flag,Method,Run,Hours in,What,Result,SD\nX,me,ok,ISO,a,12,S,4.5,0.1\n"
        "X,me,ok,ISO,a,12,P,<0.5,0.2\nX,me,ok,ISO,a,24,S,4.2,0.1\n"
        "X,me,ok,ISO,a,24,P,0.9,0.2\nX,me,ok,ISO,b,24,S,4.1,0.3\n",
        {"columns": {"time": 6, "experiment": 5}, "units": {"time": "h"}},
    ),
    "a qualifier, a unit and a sample written once, and errors in their own unit": (
        "experiment,time (h),name,qualifier,value,UoM,sd (mg/L)\na,12,S,=,4500,ug/L,0.1\n,,P,<,0.5,mg/L,0.2\n"
        "a,24,S,,4200,,0.1\n,,P,,0.9,,0.2\nb,24,S,,4100,,0.3\n",
        {},
    ),
    "names once for a block, with their units": (
        "what,experiment,time (h),result,std\nS (g/L),a,12,0.0045,0.0001\n,a,24,0.0042,0.0001\n"
        ",b,24,0.0041,0.0003\nP (mg/L),a,12,<0.5,0.2\n,a,24,0.9,0.2\n",
        {},
    ),
}


def observations(folder, text, **keys):
    (folder / "data.csv").write_text(text, encoding="utf-8")
    data = {"file": folder / "data.csv", "censored": "likelihood", **keys}
    return load_job({"model": TWO, "fit": {"data": data, "estimate": ["rate"]}}).problem.data


@pytest.mark.parametrize("layout", LONG)
def test_a_long_table_gives_the_values_of_the_wide_one(layout, tmp_path):
    wide, long = observations(tmp_path, WIDE), observations(tmp_path, LONG[layout][0], **LONG[layout][1])
    for field in ("value", "sd", "side", "time"):
        assert_allclose(getattr(long, field), getattr(wide, field))
    assert (
        long.output.tolist() == wide.output.tolist() and long.experiment.tolist() == wide.experiment.tolist()
    )


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time,name,value\n1,S,4\n2,S,four\n", {}, "cell C3.*not a number"),
        ("time,name,value\n1,S,4\n2,S,3\n3,,2\n", {}, "cell B4.*needs the name"),
        ("time,name,amount\n1,S,4\n", {"long": {"name": "name"}}, "`long` needs the headings of two columns"),
        ("time,name,value\n1,S,4\n2,S,3,5\n", {}, "row 3"),
        ("time,name,value\n" + "".join(f"1,S{n or ''},4\n" for n in range(501)), {}, "the limit is 500"),
    ],
    ids=range(5),
)
def test_a_fault_in_a_long_table_is_placed_in_the_file(text, keys, message, tmp_path):
    with pytest.raises(sweepx.InputError, match=message):
        observations(tmp_path, text, **keys)


def test_starts_come_from_a_table_and_more_rows_can_be_added(tmp_path):
    x = np.linspace(0, 6, 40)
    study = study_of(
        WAVE, {"x": x, "y": np.sin(5 * x)}, {"w": {"start": 1, "min": 0.1, "max": 9}}, errors=0.1
    )
    study["fit"] |= {"starts": tmp_path / "starts.csv", "profiles": False}
    (tmp_path / "starts.csv").write_text("w,remark\n2,low\n")
    assert abs(sweepx.run(study, tmp_path / "out.zarr")["fit"]["estimate"] - 5) > 1
    (tmp_path / "starts.csv").write_text("w,remark\n2,low\n5.1,high\n")
    fit = sweepx.run(study, tmp_path / "out.zarr")["fit"]
    assert_allclose([*fit["start_value"].values.ravel(), *fit["estimate"].values], [2, 5.1, 5])


def test_a_column_of_starts_serves_each_experiment_and_a_gap_takes_the_start():
    columns = {"experiment": ["a", "b"], "time": [1, 1], "S": [4, 3]}
    estimate = {"rate": {"start": 3, "per_experiment": True}}
    starts = inline(**{"rate (g/m3/h)": [1, 2], "rate@b": [None, 7]})
    fit = fitted(
        study_of(BOTTLE, columns, estimate, errors=1, starts=starts, max_iterations=0, profiles=False)
    )
    assert_allclose(fit.start_value, [[24, 3], [48, 7]])

"""One message that names the cause and the place, before anything is compiled."""

import pytest
from fit_helpers import curve, fitted, study_of
from study_helpers import DECAY, write_files

import sweepx
from sweepx.jobs import load_job

GOOD = "time,S\n0,1\n1,0.6\n2,0.4\n"
K = "estimate: {k: 0.5}"
MODEL = """
import sweepx
model = sweepx.Model(
    states={"S": sweepx.State(1.0, "g/m3")},
    parameters={"k": sweepx.Parameter(0.5, "1/d", min=0), "feed": sweepx.Parameter(0.0, min=0)},
    rhs=lambda t, y, p: {"S": p.feed - p.k * y.S},
    outputs={"left": sweepx.Output(lambda t, y, p: 100 * y.S, "%")},
)
"""

CASES = [
    ("time,ammonium\n0,1\n1,2\n", K, "data.csv: no column matches an output"),
    ("time,S\n1,0.6\n", "estimate: [k, feed]", r"study.yaml:4: there are fewer measured values \(1\)"),
    ("time,S\n1,0.6\n", K, "too few to estimate their error"),
    ("time,S,feed (in)\nd,g/m3,1/d\n0,1,2\n1,0.6,2\n", K, "unknown column 'feed .in.'"),
    ("time,S\n22:00,1\n23:00,0.9\n00:00,0.8\n", K, "cell A4.* seems to pass midnight"),
    ("time,S\n0,\n1,\n", K, "has no measured value"),
    (GOOD, "estimate: {k: {start: 3, max: 2}}", r"study.yaml:4: the start of k \(3\) is outside its bounds"),
    (GOOD, "estimate: {k: {min: 3, max: 2}}", "must be below its 'max'"),
    (GOOD, "estimate: {k: {min: -1}}", "k is -1, and must be at least 0"),
    (GOOD, "estimate: {k: {start: 0, log: true}}", "log scale"),
    (GOOD, "estimate: {k: {strat: 1}}", "Did you mean 'start'"),
    (GOOD, "estimate: {kk: 1}", "Did you mean 'k'"),
    (GOOD, "estimate: {S: 1}", "write 'initial.S'"),
    (GOOD, "estimate: {k: {prior: {choice: [1, 2]}}}", "a prior must be continuous"),
    (GOOD, "starts: 2", "needs `estimate`"),
    (GOOD, f"{K}\n  starts: 0", "'starts' must be greater"),
    (GOOD, f"{K}\n  bootstrap: 3", "at least 40 resamples"),
    (GOOD, f"{K}\n  profiles: [feed]", "unknown estimated parameter 'feed'"),
    (GOOD, f"{K}\n  hold_out: data", "every experiment is held out"),
    (GOOD, f"{K}\n  hold_out: [B]", "unknown experiment 'B'"),
    (GOOD, f"{K}\n  scale_errors: true", "needs errors to scale"),
    (GOOD, f"{K}\n  errors: 0", "study.yaml:5: the error of S must be above 0"),
    (GOOD, f"{K}\n  errors: {{S: -5 %}}", "the error of S must be above 0"),
    (GOOD, f"{K}\n  errors: {{S: 1 d}}", "study.yaml:5: .*'d'"),
    (GOOD, f"{K}\n  errors: {{left: 1}}", "unknown measured output 'left'"),
    (GOOD, f"{K}\nparameters: {{k: 1}}", "both fixed under `parameters` and varied under `fit`"),
    (GOOD, f"{K}\ngrid: {{k: [1, 2]}}", "both varied under `grid` and varied under `fit`"),
    (GOOD, f"{K}\nsolve: steady", "has times, which mode steady does not follow"),
    ("feed,S\n1,2\n2,4\n", f"{K}\nsolve: times", "needs a column 'time'"),
    ("time,left\n0,1\n1,2\n", f"{K}\n  errors: 5 %", "could mean two things"),
    ("time,S,S_sd\n0,1,0.1\n1,0.6,0\n", K, "cell C3: .*must be above 0"),
    ("time,S,S_sd\n0,1,-0.1\n1,0.6,0.1\n", K, "cell C2: .*cannot be negative"),
    ("time,S,S_sd\n0,1,0.1\n1,0.6,\n", K, "cell C3: .*is a gap beside a value"),
    ("time,S\n0,1\n1,0\n", f"{K}\n  errors: 5 %", "cell B3: .*makes its error 0"),
    ("time,S\n0,1\n1,-0.1\n2,1\n", f"{K}\n  log: true", "cell B3: .*has no logarithm"),
    ("time,S\n0,1\n-1,2\n2,1\n", K, "cell A3: .*is before the start"),
    ("time,S\n0,1\n1,inf\n2,1\n", K, "cell B3: "),
    ("time,feed,S\n0,1,1\n1,2,2\n", K, "cell B3: .*goes in a `series`"),
    ("feed,S\n1,1\n-2,2\n", K, "cell A3: feed is -2"),
    ("k,S\n1,1\n2,2\n", K, "sets 'k' itself"),
    ("feeed,S\n1,1\n2,2\n", K, "Did you mean 'feed'"),
]


@pytest.mark.parametrize(("data", "keys", "message"), CASES, ids=[case[2] for case in CASES])
def test_bad_input_is_refused(tmp_path, data, keys, message):
    study = f"model: own.py:model\nfit:\n  data: data.csv\n  {keys}\n"
    write_files(tmp_path, {"data.csv": data, "own.py": MODEL, "study.yaml": study})
    with pytest.raises(sweepx.InputError, match=message):
        load_job(tmp_path / "study.yaml")


def test_a_date_beside_steady_states_can_be_ignored_and_is_never_a_time_in_the_cycle():
    data = {"values": {"date": ["2024-03-01", "2024-03-08"], "HRT": [1.6, 1.7]}}
    study = {"model": "hybrid_sbr", "fit": {"data": data, "estimate": ["mu_max_AOB"]}}
    with pytest.raises(sweepx.InputError, match=r"ignore: \[date\]"):
        load_job(study)
    data["ignore"] = ["date"]
    assert load_job(study).problem.data.value.tolist() == [1.6, 1.7]


def test_a_value_of_the_whole_cycle_cannot_change_within_it():
    with pytest.raises(sweepx.InputError, match="changes with time, but the model has one HRT"):
        load_job(study_of("hybrid_sbr", {"time": [0, 0.01], "HRT": [1, 2]}, ["mu_max_AOB"]))


def test_an_experiment_that_is_held_out_cannot_have_a_value_of_its_own_estimated():
    columns = {"experiment": list("AAAB"), "time": [0, 1, 2, 1], "S": [3, 2, 1, 1]}
    with pytest.raises(sweepx.InputError, match="held out"):
        load_job(study_of(DECAY, columns, {"initial.S": {"per_experiment": True}}, hold_out="B"))


def test_a_model_that_fails_at_every_start_says_where_and_why():
    rooted = curve(lambda p: (p.a - p.x) ** 0.5, a=1)
    with pytest.raises(sweepx.InputError, match=r"all 16 starts.*experiment 'row 2': not_finite"):
        fitted(study_of(rooted, {"x": [0, 50, 0], "y": [1, 1, 1]}, ["a"]))

import pytest
from optimise_helpers import normal, problem, span
from study_helpers import DECAY

import sweepx

STUDY = """model: hybrid_sbr
optimise:
  vary:
    DO: {min: 0.1, max: 2}
  minimise: mean(HRT)
  subject_to:
    - probability(X_NOB == 0) >= 0.95
uncertain:
  parameters:
    mu_max_AOB: +-25%
"""
CERTAIN = STUDY[: STUDY.index("uncertain")]


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("mu_max_AOB:", "DO:", 4, "'DO' is both uncertain and varied"),
        (
            "uncertain:",
            "parameters: {DO: 1}\nuncertain:",
            4,
            "'DO' is both fixed under `parameters` and varied",
        ),
        ("uncertain:", "grid: {DO: [1, 2]}\nuncertain:", 4, "'DO' is both varied under `grid`"),
        ("max: 2", "max: 0.1", 4, "the range of 'DO' is empty"),
        ("{min: 0.1, max: 2}", "[]", 4, "'DO' is empty"),
        ("{min: 0.1, max: 2}", "[1]", 4, "needs 2 to 10,000 values"),
        ("{min: 0.1, max: 2}", "1", 4, "needs a range"),
        ("min: 0.1", "min: -1", 4, "must be at least 0"),
        ("    DO:", "    D0:", 4, "unknown parameter 'D0'"),
        (STUDY, CERTAIN, 5, "`mean` is taken over the draws of `uncertain`, and this study has none"),
        (STUDY, CERTAIN.replace("mean(HRT)", "HRT"), 7, "`probability` is taken over the draws"),
        ("X_NOB == 0", "X_NOB", 7, "`probability` takes a condition"),
        ("X_NOB == 0", "X_NO == 0", 7, "unknown name 'X_NO'. Did you mean 'X_NOB'"),
        ("mean(HRT)", "HRT", 5, "'HRT' may differ from draw to draw"),
        ("mean(HRT)", "mean(HRT) < 3", 5, "a goal is a number"),
        ("mean(HRT)", "3", 5, "never changes"),
        ("mean(HRT)", "{HRT: 1}", 5, "must be a formula"),
        ("mean(HRT)", "mean(mean(HRT))", 5, "inside of another statistic"),
        ("mean(HRT)", "max(mean(HRT))", 5, "inside of `max`"),
        ("mean(HRT)", "quantile(HRT, 90)", 5, "between 0 and 1, such as 0.9, not 90"),
        ("mean(HRT)", "[DO, mean(HRT), sd(HRT), median(HRT)]", 5, "There are 4"),
        ("  minimise: mean(HRT)\n", "", 2, "There are 0"),
        ("minimise", "minimize", 5, "Did you mean 'minimise'"),
        (" >= 0.95", "", 7, "a limit is a condition"),
        (">= 0.95", "== 0.95", 7, "Write >= or <="),
        ("{min: 0.1, max: 2}", "{from: 0.1, to: 2}", 4, "For steps, add `count`"),
        ("uncertain:", "derived: {a: average(HRT)}\nuncertain:", 8, "for the goals and limits of `optimise`"),
        ("0.95", "95", 7, "For 95 per cent, write 0.95"),
        ("0.95", "1", 7, "no number of draws can show that something is certain"),
        (">= 0.95", "<= 0", 7, "no number of draws"),
        ("0.95", "0.99995", 7, r"cannot resolve a certainty of 0.99995, only up to 0.9999.*`n: 524288`"),
        ("0.95", "0.99\n  n: 256", 7, "256 draws cannot resolve a certainty of 0.99"),
        ("mean(HRT)", "quantile(HRT, 1e-9)", 5, "cannot resolve"),
        ("  minimise", "  across_scenarios: mean\n  minimise", 5, "needs `scenarios`"),
        ("  minimise", "  points: 5\n  minimise", 5, "only one goal"),
    ],
)
def test_one_message_with_the_file_and_the_line(tmp_path, old, new, line, message):
    assert old in STUDY
    (path := tmp_path / "study.yaml").write_text(STUDY.replace(old, new), "utf-8")
    with pytest.raises(sweepx.InputError, match=message) as caught:
        sweepx.check(path)
    assert caught.value.place.endswith(f"study.yaml:{line}")


def test_a_goal_over_time_is_not_one_number():
    study = problem({"k": span(0, 1)}, minimise="S", study={"model": DECAY, "solve": {"times": [1, 2]}})
    with pytest.raises(
        sweepx.InputError, match=r"not one number: it has a value for each time. Write max\(S\)"
    ):
        sweepx.check(study)


def test_a_source_with_too_few_rows_for_the_certainty():
    study = problem({"x": span(0, 1)}, minimise="x", subject_to="probability(a < x) >= 0.99")
    with pytest.raises(sweepx.InputError, match=r"source's 50 rows cannot resolve.*more rows"):
        sweepx.check(study | {"uncertain": {"source": {"values": {"a": list(range(50))}}}})


@pytest.mark.parametrize("name", ["limit", "objective", "point"])
def test_a_varied_input_cannot_have_a_name_of_the_results(name):
    with pytest.raises(sweepx.InputError, match=f"the name '{name}' is taken"):
        sweepx.check(problem({name: span(0, 1)}, minimise=name))


def test_check_says_how_a_pattern_and_a_list_of_two_are_read(tmp_path, capsys):
    text = STUDY.replace("mean(HRT)", "[mean(HRT), DO]").replace("mu_max_AOB:", "K_O2_*:")
    (path := tmp_path / "study.yaml").write_text(
        text.replace("  vary:", "  vary:\n    K_O2_NOB: [0.2, 0.6]"), "utf-8"
    )
    sweepx.check(path)
    printed = "".join(capsys.readouterr())
    assert "Minimise mean(HRT)\nMinimise DO" in printed
    assert "not for K_O2_NOB" in printed and "one of the two values 0.2 and 0.6" in printed


def test_uncertain_inputs_that_no_statistic_reads():
    with pytest.raises(sweepx.InputError, match="'uncertain' does nothing"):
        sweepx.check(problem({"x": span(0, 1)}, {"one": normal(0, 1)}, minimise="x"))

import math
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sweepx.errors import InputError
from sweepx.formulas.formula import evaluation_order, parse
from sweepx.formulas.syntax import MAX_LENGTH, MAX_NESTING, parse_tree, text_of

VALUES = {"S": 2, "E": 3, "N": 5, "lambda": 7, "gamma": 0.5, "initial.X": 4, "µ": 6, "min": 9}


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("S + E * N - lambda / gamma", 3),
        ("-S^2", -4),
        ("N % 1 + 7 % 2 * 3 + mod(-1, S) + floor(S / 3) + no_event(ceil(S / 3))", 5),
        ("2^3**2", 512),
        ("S^-1", 0.5),
        ("(-S)^3", -8),
        ("8 / S / S - 1 - 1", 0),
        ("1e-3 * 1.E3 + .5", 1.5),
        ("0.01 * initial.X", 0.04),
        ("µ \N{MULTIPLICATION SIGN} S \N{MINUS SIGN} 1", 11),
        ("min(min, S, E) + max(S, N) + abs(-1)", 8),
        ("EXP(ln(S)) + log(exp(1)) + log10(100) + sqrt(initial.X)", 7),
        ("monod(S, 6) + 10 * inhibition(S, 6)", 7.75),
        ("monod(-1, 1) + monod(0, 0)", 0),
        ("inhibition(-1, 1) + inhibition(0, 0)", 2),
        ("1 < S <= 2", 1),
        ("1 < N < 3", 0),
        ("S == 2 or E == 0 and N == 0", 1),
        ("not S > 3 and E", 1),
        ("(S > 1) + (E > 1)", 2),
        ("1 if S > 3 else 2 if E > 3 else 3", 3),
        ("IF(S <> 2, 1, 5)", 5),
        ("1 / 0", math.inf),
        ("S < 0 and log(-S) > 1", 0),
        ("S > 0 or log(-S) > 1", 1),
        ("log(-S) > 1", math.nan),
        ("1 if sqrt(-S) > 1 else 0", math.nan),
    ],
)
@pytest.mark.parametrize("xp", [np, jnp])
def test_values(text, expected, xp):
    assert float(parse(text).evaluate(VALUES, xp)) == pytest.approx(expected, nan_ok=True)


def test_names_conditions_and_broadcasting():
    formula = parse("X <= 0.01 * initial.X and X > b")
    assert formula.names == ("X", "initial.X", "b")
    assert formula.is_condition and not parse("(a > 1) * 2").is_condition
    assert formula.evaluate({"X": np.array([0, 1, 2]), "initial.X": 100, "b": 0}).tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("sqrt(max(x, 0))", 0),
        ("x^0.5", 0),
        ("x^1", 1),
        ("monod(x, 0.5)", 2),
        ("inhibition(x, 0.5)", -2),
        ("inhibition(x, x)", 0),
        ("log(x - 1) / x if x > 1 else 3 * x", 3),
    ],
)
def test_slopes_at_zero_are_finite(text, slope):
    for derivative in (jax.grad, jax.jacfwd):
        assert derivative(lambda x: parse(text).evaluate({"x": x}, jnp))(0.0) == slope


@pytest.mark.parametrize(
    "text", ["a < b", "a >= b or b > 1", "not (a < b and b < 1)", "not -1 < a < b", "not a == b", "not a"]
)
def test_margin_is_negative_where_the_condition_holds(text):
    values = dict(zip("ab", np.random.default_rng(0).normal(size=(2, 200)), strict=True))
    formula = parse(text)
    assert ((formula.margin(values) <= 0) == formula.evaluate(values)).all()


def test_margin_is_the_distance_to_the_threshold():
    assert parse("a <= 2 * b").margin({"a": 5, "b": 1}) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" ", "empty"),
        ("a > 80 % - b", "takes no units"),
        ("a +", "missing, at character 4"),
        ("2 a", "operator is missing, at character 3"),
        ("a * (b + 1", "never closed, at character 5"),
        ("a)", r"unexpected '\)', at character 2"),
        ("a > 1 AND b > 1", "Write 'and'"),
        ("=a * 2", "does not begin with '='"),
        ("removal > 80 %", "80 beside a name whose unit is %"),
        ("a = 1", "Compare with '=='"),
        ("0,5 * a", "decimals with a point"),
        ("monad(S, K)", "Did you mean 'monod'"),
        ("monod(S)", "takes 2 arguments but has 1"),
        ("LOG(a)", "ln or log10"),
        ("a if b", "no 'else'"),
        ("1e999", "too large"),
        ("a == 'x'", "quoted text"),
        ("__import__('os')", "unknown function"),
        ("(" * 4000, "limit of 32 levels"),
        ("-" * 4000 + "1", "limit of 32 levels"),
        ("2^" * 4000 + "1", "limit of 32 levels"),
        ("1" * (MAX_LENGTH + 1), "limit is 10,000"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_formulas_at_the_limits_work():
    assert parse("+".join("1" * (MAX_LENGTH // 2))).evaluate({}) == MAX_LENGTH // 2
    assert parse("abs(1+" * MAX_NESTING + "0" + ")" * MAX_NESTING).evaluate({}) == MAX_NESTING


def test_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'gamma'"):
        parse("gama").evaluate(VALUES)


def test_evaluation_order():
    assert evaluation_order({"a": parse("b + c"), "b": parse("c * x"), "c": parse("1")}) == ["c", "b", "a"]
    with pytest.raises(InputError, match="a needs b needs c needs a"):
        evaluation_order({"a": parse("b"), "b": parse("c"), "c": parse("a")})


def test_fuzzed_text_gives_a_number_or_an_input_error():
    pieces = [*"()()+-*/^,<>=.'\"[]²\0é ", "**", "<=", " if ", " else ", " and ", " not ", "min(", "sqrt("]
    pieces += ["a", "1", "0", "2.5", "1e308"] * 5
    generator, parsed = random.Random(1), 0
    for _ in range(20_000):
        try:
            formula = parse("".join(generator.choices(pieces, k=generator.randint(1, 9))))
        except InputError:
            continue
        parsed += 1
        values = dict.fromkeys(formula.names, -1.5)
        assert isinstance(formula.evaluate(values), float) and isinstance(formula.margin(values), float)
    assert parsed > 1000


def test_precedence_is_pythons_on_random_formulas():
    generator = random.Random(2)

    def random_formula(depth):
        if depth == 0:
            return generator.choice(["1.5", "2.0", "0.25", "3.0"])
        a, b, c = (random_formula(generator.randrange(depth)) for _ in range(3))
        forms = [f"{a} {symbol} {b}" for symbol in ("+", "-", "*", "/", "<", ">=")]
        forms += [f"-{a}", f"({a})", f"min({a}, {b})", f"({a}) ** 2", f"({a} if {b} < 2 else {c})"]
        return generator.choice(forms)

    for _ in range(1000):
        text = random_formula(5)
        try:
            expected = float(eval(text))
        except ZeroDivisionError:
            continue
        assert parse(text).evaluate({}) == pytest.approx(expected), text


def test_the_text_of_a_tree_parses_to_that_tree():
    rng = random.Random(0)
    forms = ["-{}", "not {}", "exp({})", "max({}, {})", "{} if {} else {}", "{} < {} <= {}", "{} - {} + {}"]
    forms += [f"{{}} {symbol} {{}}" for symbol in ("+", "-", "*", "/", "%", "^", "==", "and", "or")]

    def formula(depth):
        if not depth or rng.random() < 0.2:
            return rng.choice(["S", "initial.X", "2", "-3", "1e-7", "0.25"])
        form = rng.choice(forms)
        return form.format(*(f"({formula(depth - 1)})" for _ in range(form.count("{}"))))

    for _ in range(500):
        tree = parse_tree(formula(3))
        assert parse_tree(text_of(tree)) == tree

"""The problems of the comparison, and the tools that solve each."""

import time
from collections.abc import Iterable

import numpy as np
from scipy.integrate import RK45, solve_ivp
from scipy.stats import qmc

from bench import _phase
from bench import _reactors_by_scipy as by_scipy
from bench import _sbr_by_scipy as sbr
from bench.peers import environments, equations, reactors, sobol
from bench.peers.compare import PLOTS, Contender, Work, compare
from sweepx.engine.host import native_width
from sweepx.text import print_all, table

_OURS = (1e-6, 1e-4, 1e-8)
"""Values of rtol. sweepx's default comes first, and all tools are compared at the error that it gives."""
_THEIRS = (1e-6, 1e-4, 1e-5, 1e-7, 1e-8, 1e-9)
_FEWER = (1e-6, 1e-4, 1e-8)
_TIGHTER = (1e-8, 1e-5, 1e-6, 1e-7, 1e-9, 1e-10)
_LANES, _XLA = "sweepx, lanes", "sweepx, xla"
_RELEASE = f"sweepx at commit {environments.RELEASE}"
_TIGHT_ERROR = 5e-9
_NARROWER = [Contender("sweepx, AVX2 only", "sweepx", _OURS[:1], {"avx2": True})] * (native_width() == 8)


def _worst(results: np.ndarray, exact: np.ndarray, small: float | np.ndarray) -> float:
    """The largest relative error among the sets that did not fail. Values under `small` count absolutely."""
    errors = np.max(abs(results - exact) / (abs(exact) + small), axis=1)
    return float(np.fmax.reduce(errors))


def _with_defaults(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: np.full(len(values["DO"]), float(value)) for name, value in sbr.DEFAULTS.items()} | values


def _ratio(costs: dict[str, float], theirs: str | tuple[str, ...], ours: str = _LANES) -> float | None:
    """The time of the fastest contender whose name starts with `theirs`, over that of `ours`."""
    found = [cost for name, cost in costs.items() if name.startswith(theirs)]
    return min(found) / costs[ours] if found and ours in costs else None


def phase(quick: bool, _: dict) -> list[list]:
    given = _phase.make_work(256 if quick else 16_384)
    # The usual reference is itself wrong by 5e-9, which would hide the tools' errors at `_TIGHT_ERROR`.
    solved = [
        sbr.aerate(sbr.parameters(given.values, i), given.starts[i], rtol=1e-13, atol=1e-17)
        for i in range(_phase.CHECKED)
    ]
    given = given._replace(exact=np.array([[*states, length] for length, states in solved]))
    starts = {f"initial.{name}": column for name, column in zip(sbr.STATES, given.starts.T, strict=True)}
    work = Work(
        "phase", "One aerated phase", _with_defaults(given.values) | starts, given.error, _phase.CHECKED
    )
    widths = native_width(), 2 * native_width()
    contenders = [
        Contender(_LANES, "sweepx", (*_OURS, 1e-7, 1e-9), {"backend": "lanes"}),
        Contender(_RELEASE, "release", (*_OURS, 1e-7, 1e-9)),
        *_NARROWER,
        Contender(_XLA, "sweepx", _OURS[:1], {"backend": "xla"}),
        *(Contender(f"C by hand, {width} lanes", "c", _OURS, {"width": width}) for width in widths),
        Contender("heyoka, batch mode", "heyoka", (1e-9, 1e-6, 1e-8, 1e-10, 1e-11, 1e-12)),
        Contender("CasADi, CVODES", "casadi", _TIGHTER),
        Contender("SciPy, LSODA", "scipy", _TIGHTER),
        *(
            Contender(f"diffrax, {name}", "diffrax", _FEWER, {"solver": name})
            for name in ("Tsit5", "Kvaerno5")
        ),
    ]
    found = compare(work, contenders, quick)
    costs, tight = found.costs, found.costs_at(_TIGHT_ERROR)
    limit = _ratio(costs, "C by hand")
    return [
        ["aerated phase: the fastest peer", _ratio(costs, ("heyoka", "CasADi", "SciPy", "diffrax"))],
        [f"aerated phase at an error of {_TIGHT_ERROR:.0e}: heyoka", _ratio(tight, "heyoka")],
        [f"the same, against {_RELEASE}", _ratio(tight, "heyoka", _RELEASE)],
        ["aerated phase: sweepx over C by hand", limit and 1 / limit],
        ["aerated phase: plain diffrax, against xla", _ratio(costs, "diffrax", _XLA)],
    ]


def steady(quick: bool, known: dict) -> list[list]:
    values = _with_defaults(sbr.draw(256 if quick else 16_384))

    def error(results: np.ndarray) -> float:
        solved = np.flatnonzero(np.isfinite(results).all(axis=1))
        return max(
            (sbr.orbit_error(sbr.parameters(values, i), results[i, :6]) for i in solved), default=np.nan
        )

    contenders = [
        Contender(_LANES, "sweepx", _OURS[:1]),
        *_NARROWER,
        Contender(_RELEASE, "release", (1e-6, 1e-5, 1e-7)),
        Contender("heyoka, Newton", "heyoka", (1e-8, 1e-6, 1e-9, 1e-10)),
        Contender("CasADi, Newton", "casadi", (1e-8, 1e-7, 1e-9)),
        Contender("SciPy, cycle after cycle", "scipy", _OURS[:1], most_sets=1 if quick else 4),
    ]
    costs, known["built in"] = compare(
        Work("steady", "SBR steady state", values, error, 32), contenders, quick
    )
    peers = {name.split(",")[0].lower(): cost for name, cost in costs.items() if name.endswith("Newton")}
    known["fastest"] = sorted(peers, key=peers.__getitem__)
    return [
        ["steady state: SciPy, cycle after cycle", _ratio(costs, "SciPy")],
        ["steady state: Newton on CasADi's integrator", _ratio(costs, "CasADi")],
        ["steady state: Newton on heyoka's integrator", _ratio(costs, "heyoka")],
        [f"the same, against {_RELEASE}", _ratio(costs, "heyoka", _RELEASE)],
        [f"steady state: {_RELEASE}", _ratio(costs, _RELEASE)],
    ]


def _orbits(
    reactor: reactors.Reactor, title: str, peers: list[Contender], quick: bool, known: dict
) -> list[list]:
    """Compares the contenders on the steady cycles of a model file, with its constants within 25%."""
    values, checked = by_scipy.draw(reactor, 4 if quick else 4096), 4 if quick else 16
    exact = []

    def error(results: np.ndarray) -> float:
        # SciPy converges from the first results, so a tool that finds another orbit stands out.
        if not exact:
            near = np.where(np.isfinite(results), results, [*reactor.guess.values()])
            exact.append(
                by_scipy.steady(reactor, {n: column[:checked] for n, column in values.items()}, near)
            )
        return _worst(results, exact[0], by_scipy.small(reactor))

    contenders = [
        Contender(_LANES, "sweepx", _OURS[:1]),
        Contender(_RELEASE, "release", (1e-6, 1e-5)),
        *peers,
    ]
    costs, curves = compare(Work(reactor.name, title, values, error, checked, seconds=2.0), contenders, quick)
    ratios = [
        [f"{title}: {name}", _ratio(costs, name)] for name in (_RELEASE, *(peer.name for peer in peers))
    ]
    built_in = known.get("built in", {})
    return ratios + [
        [
            f"{title}: first result over the built-in SBR's, {name}",
            curves[name].first_result / built_in[name].first_result,
        ]
        for name in (_LANES, _RELEASE)
        if name in curves and name in built_in
    ]


def intermittent(quick: bool, known: dict) -> list[list]:
    peers = [
        Contender(
            "heyoka, Newton", "heyoka", (1e-7, 1e-6, 1e-8), {"stop": 10, "rough": 1e-4, "slowed": ["pH"]}
        ),
        Contender("CasADi, Newton", "casadi", (1e-9, 1e-8, 1e-10), {"stop": 300, "rough": 1e-4}),
    ]
    return _orbits(reactors.INTERMITTENT, "Intermittent SBR", peers, quick, known)


def asm1(quick: bool, known: dict) -> list[list]:
    peers = [
        Contender("heyoka, Newton", "heyoka", (1e-8, 1e-7, 1e-9), {"stop": 1000, "rough": 1e-5}),
        Contender("CasADi, Newton", "casadi", (1e-9, 1e-8, 1e-7), {"stop": 3000, "rough": 1e-4}),
    ]
    return _orbits(reactors.ASM1, "ASM1 in an SBR", peers, quick, known)


def _ensemble(name: str, contenders: list[Contender], quick: bool) -> list[list]:
    """Compares the contenders on a test equation, with each constant within 25% of its usual value."""
    model = equations.ENSEMBLES[name]
    constants = model.usual * (0.75 + 0.5 * qmc.Sobol(3, seed=1).random_base2(10 if quick else 17))

    def exactly(k: list[float]) -> np.ndarray:
        options = {"method": "LSODA" if name == "robertson" else "DOP853", "rtol": 1e-13, "atol": 1e-17}
        span, start = (0, model.end), equations.ENSEMBLE_START
        return solve_ivp(lambda t, y: model.rates(y.tolist(), k), span, start, **options).y[:, -1]

    exact = np.array([exactly(k) for k in constants[:64].tolist()])
    values = dict(zip(equations.ENSEMBLE_CONSTANTS, constants.T, strict=True))
    title = f"{name.title()}, to t = {model.end:g}"
    work = Work(name, title, values, lambda results: _worst(results, exact, model.small), len(exact))
    costs = compare(work, contenders, quick).costs
    peers = ("diffrax", "heyoka", "CasADi", "numba")
    return [[f"{name.title()}: {peer}", _ratio(costs, peer)] for peer in peers]


def _square(rows: Iterable[Iterable[float]]) -> list[list[float]]:
    return [[*map(float, row), *[0.0] * 7][:7] for row in rows]


def robertson(quick: bool, _: dict) -> list[list]:
    from sweepx.solvers.integrate.rosenbrock import RODAS

    rodas = {"stiff": True, "tableau": [_square(RODAS.state_weights), _square(RODAS.coupling)]}
    contenders = [
        Contender(_LANES, "sweepx", _OURS, {"solver": "rodas4"}),
        Contender("numba, Rodas4 by hand", "numba", _THEIRS, rodas),
        Contender("heyoka, batch mode", "heyoka", (1e-9, 1e-7, 1e-11), {"registers": 1}),
        Contender("CasADi, CVODES", "casadi", _TIGHTER),
        Contender("diffrax, Kvaerno5", "diffrax", _FEWER, {"solver": "Kvaerno5"}),
    ]
    return _ensemble("robertson", contenders, quick)


def lorenz(quick: bool, _: dict) -> list[list]:
    dormand_prince = {"stiff": False, "tableau": [_square([*RK45.A, RK45.B]), RK45.E.tolist()]}
    adams = {"linear_multistep_method": "adams", "nonlinear_solver_iteration": "functional"}
    contenders = [
        Contender(_LANES, "sweepx", (*_OURS, 1e-10), {"solver": "tsit5"}),
        Contender("numba, Dopri5 by hand", "numba", _THEIRS, dormand_prince),
        Contender("heyoka, batch mode", "heyoka", (*_FEWER, 1e-5, 1e-10), {"registers": 4}),
        Contender("CasADi, CVODES Adams", "casadi", _TIGHTER, adams),
        *(
            Contender(f"diffrax, {name}", "diffrax", _THEIRS, {"solver": name})
            for name in ("Tsit5", "Dopri8")
        ),
    ]
    return _ensemble("lorenz", contenders, quick)


ROWS = {
    "phase": phase,
    "steady": steady,
    "intermittent": intermittent,
    "asm1": asm1,
    "robertson": robertson,
    "lorenz": lorenz,
    "sobol": sobol.compare,
}


def run(quick: bool, names: Iterable[str] = ROWS) -> None:
    print("CPU time on one core, at the error that sweepx makes at its default tolerance.")
    print(
        "'First result' is from the start of a process with empty caches: imports, compiling and one set.\n"
    )
    began, known = time.perf_counter(), {}
    ratios = [ratio for name in names for ratio in ROWS[name](quick, known)]
    print_all([table(["their time over sweepx's", "found"], ratios), ""])
    print(f"Peers: {environments.versions()}.")
    print(f"Work-precision plots are in {PLOTS}. This took {time.perf_counter() - began:.0f} s.")

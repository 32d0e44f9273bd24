"""NumPyro's NUTS on diffrax, and emcee around SciPy, on the lynx and hare problem and on the SBR example.

Both sample the logarithms, and start from draws of the posterior. NUTS runs in two ways: with NumPyro's
defaults and 1,000 steps of warm-up, which are timed; and with the posterior's covariance given as its metric,
which a user does not have beforehand, and no warm-up timed. It differentiates in forward mode, which is the
faster here. The SBR's cycle needs no event, since ammonium is the independent variable, and its steady state
is a root of the cycle map, sought from that at the posterior's median.
"""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

from bench.peers import equations

RTOL, ATOL = 1e-6, 1e-9
_RARE = 1e-9  # g COD/m3 of NOB, at which their growth is measured once they are washed out


def lynx_hare(job, xp, solve, root, each):
    times, logs = np.array(job["time"], float), np.log([job["hare"], job["lynx"]]).T

    def slopes(y, p):
        return [(p[0] - p[1] * y[1]) * y[0], (p[3] * y[0] - p[2]) * y[1]]

    def log_density(x):
        v = xp.exp(x)
        residuals = (xp.log(solve(lambda t, y, p: slopes(y, p), v[4:6], times, v)) - logs) / v[6:]
        normal = (v[:4] - np.array([1, 0.05, 1, 0.05])) / np.array([0.5, 0.05, 0.5, 0.05])
        lognormal = x[4:] - np.array([np.log(10), np.log(10), -1, -1])
        squares = (residuals**2).sum() + (normal**2).sum() + (lognormal**2).sum()
        return -squares / 2 - len(times) * x[6:].sum() + x[:4].sum()

    return log_density


def sbr(job, xp, solve, root, each):
    values = {name: np.array(column) for name, column in job["parameters"].items()}
    constants, oxygen = equations.sbr_constants(values), values["DO"]
    end, exchange, influent = (values[name][0] for name in ("S_NH4_end", "exchange", "S_NH4_in"))
    ammonium = np.array([(1 - exchange) * end + exchange * influent, end])

    guesses, data, sd = (np.array(job[key]) for key in ("guesses", "data", "sd"))

    def cycle(z, c, wasted):
        before = xp.array([xp.exp(z[0]), 0, 0, xp.exp(z[1]), xp.maximum(100 * z[2], _RARE), 0])
        start = before * xp.array([1 - exchange, 1, 1, 1 - wasted, 1 - wasted, 1])
        return before, solve(equations.sbr_per_ammonium, start, ammonium, c)[-1]

    def residual(z, given):
        before, after = cycle(z, *given)
        nitrite, aob, nob = xp.log(after[np.array([0, 3, 4])] / before[np.array([0, 3, 4])])
        # Complementarity: either NOB grow as fast as they are wasted, or they are absent.
        return xp.array([nitrite, aob / given[1], xp.minimum(z[2], -nob / given[1])])

    def log_density(x):
        v = xp.exp(x)

        def outputs(point):
            guess, own, level, wasted = point
            given = xp.concatenate([v[::2] * level / (level + v[1::2]), own[2:]]), wasted
            after = cycle(root(residual, guess, given), *given)[1]
            return xp.array([24 * after[5] / exchange, after[0], after[1] / exchange, after[3]])

        found = each(outputs, (guesses, constants, oxygen, values["f_WAS"]))
        return x.sum() - (((found - data) / sd) ** 2).sum() / 2  # The bounds lie far outside the posterior.

    return log_density


def with_emcee(job, starts):
    import emcee
    from scipy import integrate, optimize

    def solve(slopes, start, times, given):
        given = given.tolist()
        return integrate.odeint(lambda y, t: slopes(t, y.tolist(), given), start, times, rtol=RTOL, atol=ATOL)

    def root(residual, guess, given):
        return optimize.root(residual, guess, (given,), options={"xtol": 100 * RTOL, "eps": RTOL}).x

    def each(function, columns):
        return np.array([function(row) for row in zip(*columns, strict=True)])

    density = PROBLEMS[job["problem"]](job, np, solve, root, each)
    walkers = 4 * starts.shape[1]
    sampler = emcee.EnsembleSampler(
        walkers, starts.shape[1], lambda x: np.nan_to_num(density(x), nan=-np.inf)
    )
    began, state = (
        time.process_time(),
        emcee.State(starts[:walkers], random_state=np.random.RandomState(1).get_state()),
    )
    while time.process_time() - began < job["seconds"]:
        state = sampler.run_mcmc(state, 20)
    return sampler.get_chain().swapaxes(0, 1), time.process_time() - began


def with_numpyro(job, starts):
    os.environ["EQX_ON_ERROR"] = "nan"  # A failed solve is then a divergence, and no exception.
    import diffrax
    import jax
    import jax.numpy as jnp
    import optimistix
    from numpyro.infer.hmc import hmc

    jax.config.update("jax_enable_x64", True)

    def solve(slopes, start, times, given):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, p: jnp.stack(slopes(t, y, p))),
            diffrax.Tsit5(),
            times[0],
            times[-1],
            None,
            start,
            given,
            saveat=diffrax.SaveAt(ts=times) if len(times) > 2 else diffrax.SaveAt(t1=True),
            stepsize_controller=diffrax.PIDController(RTOL, ATOL),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        ).ys

    def root(residual, guess, given):
        newton = optimistix.Newton(100 * RTOL, 100 * RTOL)
        return optimistix.root_find(residual, newton, guess, given, options={"jac": "fwd"}, throw=False).value

    density = PROBLEMS[job["problem"]](job, jnp, solve, root, jax.lax.map)
    begin, step = hmc(lambda x: -density(x))
    metric = {"inverse_mass_matrix": np.cov(starts.T), "dense_mass": True, "adapt_mass_matrix": False}
    warm_up, options = (100, metric) if job["is_told"] else (1000, {})
    first = begin(starts[0], warm_up, **options, forward_mode_differentiation=True, rng_key=jax.random.key(1))
    several = jax.jit(lambda state: jax.lax.scan(lambda at, _: (new := step(at), new.z), state, length=100))
    several, state, draws = several.lower(first).compile(), first, []
    began = time.process_time()
    for _ in range(warm_up // 100):
        state = jax.block_until_ready(several(state))[0]
    began = time.process_time() if job["is_told"] else began
    while len(draws) < 10 or time.process_time() - began < job["seconds"]:
        state, more = jax.block_until_ready(several(state))
        draws.append(np.asarray(more))
    return np.vstack(draws)[None], time.process_time() - began


PROBLEMS = {"lynx_hare": lynx_hare, "sbr": sbr}

if __name__ == "__main__":
    asked = json.loads(sys.argv[1])
    sample = {"emcee": with_emcee, "numpyro": with_numpyro}[asked["peer"]]
    logs, seconds = sample(asked, np.log(np.load(asked["draws"])))
    effective = array_stats.ess(np.moveaxis(logs, -1, 0)).min()
    answer = {"effective": effective, "seconds": seconds, "means": np.exp(logs).mean(axis=(0, 1)).tolist()}
    Path(sys.argv[2]).write_text(json.dumps(answer))

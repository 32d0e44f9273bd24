"""Plain diffrax: `jit(vmap(diffeqsolve))`, in chunks of a size that suits XLA on a CPU."""

import functools

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix

from bench.peers import equations

jax.config.update("jax_enable_x64", True)
CHUNK = 64


@functools.cache
def _compiled(rates, solver: str, has_event: bool):
    def one(start, constants, end, rtol, atol):
        reached = diffrax.Event(lambda t, y, *_, **__: y[0] - end, optimistix.Newton(1e-10, 1e-12))
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: jnp.stack(rates(y, constants))),
            getattr(diffrax, solver)(),
            0.0,
            100.0 if has_event else end,
            None,
            start,
            event=reached if has_event else None,
            stepsize_controller=diffrax.PIDController(rtol, atol),
            adjoint=diffrax.ForwardMode(),
            max_steps=100_000,
            throw=False,
        )
        wanted = diffrax.RESULTS.event_occurred if has_event else diffrax.RESULTS.successful
        found = jnp.append(solution.ys[-1], solution.ts[-1]) if has_event else solution.ys[-1]
        return jnp.where(solution.result == wanted, found, jnp.nan)

    return jax.jit(
        jax.vmap(one, (0, 0, 0, None, None)), compiler_options={"xla_cpu_prefer_vector_width": 512}
    )


def _in_chunks(function, columns, *tolerances):
    count = len(columns[0])
    chunks = np.resize(np.arange(count), (-(-count // CHUNK), CHUNK))
    return np.vstack([function(*(column[rows] for column in columns), *tolerances) for rows in chunks])[
        :count
    ]


def phase(rtol, solver):
    def solve(values):
        columns = equations.sbr_starts(values), equations.sbr_constants(values), values["S_NH4_end"]
        function = _compiled(equations.sbr_rates, solver, True)
        return _in_chunks(function, columns, rtol, rtol * equations.ATOL_PER_RTOL)

    return solve


def ensemble(work, rtol, solver):
    def solve(values):
        constants = equations.ensemble_constants(values)
        starts, ends = (
            np.tile(equations.ENSEMBLE_START, (len(constants), 1)),
            np.full(len(constants), work.end),
        )
        return _in_chunks(
            _compiled(work.rates, solver, False), (starts, constants, ends), rtol, rtol * work.small
        )

    return solve

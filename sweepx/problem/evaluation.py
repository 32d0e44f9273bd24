"""Calls a model's functions, with `y` and `p` made from the solver's vectors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.errors import InputError, unknown_name
from sweepx.modelling.input_names import InputName
from sweepx.modelling.model import Model, names_of
from sweepx.modelling.parts import Impulse, Setting, TimeStatistic
from sweepx.problem.namespace import Namespace
from sweepx.problem.parameters import ModelArgs, ParameterResolver
from sweepx.problem.state_vector import StateVector, broadcast_checked
from sweepx.solvers.system import Mode, in_phase


class ModelShapes:
    """The sizes of a model's dimensions and the layout of its states, which are the same for every sample.

    `readable` holds the names that `y` offers.
    """

    def __init__(self, model: Model, resolver: ParameterResolver) -> None:
        self.model = model
        self.resolver = resolver
        self.sizes = {name: len(dimension.values) for name, dimension in model.dimensions.items()}
        if model.columns:
            self.sizes["time"] = len(resolver.shared["time"])
        self.states = StateVector({name: self.shape(state.dims) for name, state in model.states.items()})
        self.readable = dict.fromkeys([*model.states, *model.outputs, "phase", "cycle_time"])

    def shape(self, dims: Any) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in names_of(dims))

    def initial(self, args: ModelArgs, steady: Array | None = None) -> Array:
        """The initial states: the `steady` ones or the model's own, unless `initial.STATE` is set."""
        p = self.resolver.parameters(self.resolver.lookup(args))

        def value(name: str) -> Any:
            if InputName.initial(name) in args.values:
                return args.values[InputName.initial(name)]
            return (
                setting(self.model.states[name].initial, p)
                if steady is None
                else self.states.read(steady, name)
            )

        return self.states.pack({name: value(name) for name in self.model.states})

    def washouts(self) -> dict[str, np.ndarray]:
        """A mask of the states of each of the model's `washouts`, except those that are a population."""
        return {
            name: self.states.spread({state: state in names_of(states) for state in self.model.states})
            for name, states in self.model.washouts.items()
            if name not in self.model.populations
        }

    def at(
        self, t: Array, y: Array, mode: Mode, args: ModelArgs, known: Mapping[str, Any] | None = None
    ) -> "ModelCall":
        """The model's functions at the time `t` and the vector of states `y`.

        `known` holds the finished aggregates, such as a cycle's mean, for the outputs that read them.
        """

        def find(name: str) -> Any:
            if name == "phase":
                return mode.phase
            return t - mode.cycle_start if name == "cycle_time" else self.states.read(y, name)

        return ModelCall(self, t, find, self.resolver.lookup(args, t, mode.knot), known or {})


class CurrentPhase:
    """`y.phase`, which is compared with a name: `jnp.where(y.phase == "aerate", p.DO, 0)`."""

    def __init__(self, index: Any, names: Sequence[str]) -> None:
        self.index = index
        self._names = list(names)
        self._among: dict[tuple[str, ...], Any] = {}

    def __eq__(self, name: Any) -> Any:
        if name not in self._names:
            raise InputError(f"the model compares with an {unknown_name('phase', str(name), self._names)}")
        return self.index == self._names.index(name)

    def __ne__(self, name: Any) -> Any:
        return ~(self == name)

    def among(self, *names: str) -> Any:
        """Whether it is one of these phases, at a cost that does not grow with their number."""
        if len(names) == 1:
            return self == names[0]
        if names not in self._among:
            self._among[names] = in_phase(np.isin(self._names, names), self.index)
        return self._among[names]


class ModelCall:
    """A model's functions at one moment, with the `t`, `y` and `p` that they are given.

    `find(name)` returns a state, the phase's index or the time in the cycle. `named` holds every input, of
    which `p` shows those that the model declares.
    """

    def __init__(
        self,
        shapes: ModelShapes,
        t: Array,
        find: Callable[[str], Any],
        named: Namespace,
        known: Mapping[str, Any],
    ) -> None:
        self.t, self.named, self.p = t, named, shapes.resolver.parameters(named)
        self.y = Namespace("state", shapes.readable, self._read)
        self._shapes, self._find, self._known = shapes, find, known
        self._open: list[str] = []

    def rates(self) -> dict[str, Any]:
        """The rate of every state, with 0 for those that `rhs` leaves out."""
        model = self._shapes.model
        rates = self._shapes.states.checked(model.rhs(self.t, self.y, self.p), "rhs") if model.rhs else {}
        return {name: rates.get(name, 0.0) for name in model.states}

    def after(self, impulse: Impulse) -> dict[str, Any]:
        """Every state just after the impulse."""
        changed = impulse.apply(self.t, self.y, self.p) if impulse.apply else {}
        changed = self._shapes.states.checked(changed, "an impulse's `apply`")
        return {
            name: changed[name] if name in changed else self.y[name] for name in self._shapes.model.states
        }

    def changes(self, impulse: Impulse) -> dict[str, Any]:
        """Those of `after` that are not simply the state as it was."""
        return {name: value for name, value in self.after(impulse).items() if value is not self.y[name]}

    def guard(self, impulse: Impulse) -> Array:
        assert impulse.when
        value = impulse.when(self.t, self.y, self.p)
        if value is not None and jnp.result_type(value) == np.bool_:
            raise InputError("`when` must return a number that falls through 0: write y.S - 2, not y.S <= 2.")
        return broadcast_checked(value, (), "when")

    def raw_output(self, name: str) -> Any:
        """What the output's function returns now, before any mean, integral or extreme is taken."""
        if name in self._open:
            circle = " needs ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"circular definition of outputs: {circle}.")
        self._open.append(name)
        value = self._shapes.model.outputs[name].function(self.t, self.y, self.p)
        self._open.pop()
        return value

    def output(self, name: str) -> Array:
        """`raw_output`, as floats in the shape of the output's dimensions."""
        return broadcast_checked(
            self.raw_output(name), self._shapes.shape(self._shapes.model.outputs[name].dims), name
        )

    def _read(self, name: str) -> Any:
        model = self._shapes.model
        if name in self._known:
            return self._known[name]
        if name not in model.outputs:
            return CurrentPhase(self._find(name), model.phases) if name == "phase" else self._find(name)
        if isinstance(model.outputs[name], TimeStatistic):
            raise InputError(
                f"'{name}' is known only after the run, so only a study's `derived` can read it."
            )
        if model.states and model.outputs[name].sums_up:
            raise InputError(f"'{name}' sums up a cycle or a run, so only a plain output can read it.")
        return self.output(name)


def setting(value: Setting, p: Namespace) -> Any:
    """The value of something that a model gives as a number, a function of `p`, or a list of those."""
    if isinstance(value, list | tuple) and any(map(callable, value)):
        return jnp.concatenate([jnp.ravel(jnp.asarray(setting(entry, p), float)) for entry in value])
    return value(p) if callable(value) else value

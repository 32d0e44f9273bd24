"""A film as its vessel sees it: its states, their rates, and what it exchanges with the liquid."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.terms import Term
from sweepx.modelling.parts import Dimension
from sweepx.modelling.reactors.biofilm.checked import CheckedFilm
from sweepx.modelling.reactors.biofilm.outputs import FilmOutputs, Reacting
from sweepx.modelling.reactors.biofilm.settings import Film, has_classes, size_classes
from sweepx.modelling.reactors.biofilm.transport import FilmTransport
from sweepx.modelling.reactors.builder import ModelBuilder, OfValues, View


class FilmEquations:
    """Making one checks the film's settings, and declares the states `<prefix>film_<component>`.

    The solutes start at the concentrations that `liquid` gives. In the methods, `liquid` is the values inside
    the vessel that holds the film.
    """

    def __init__(
        self, builder: ModelBuilder, film: Film, liquid: Mapping[str, Term], prefix: str, reacting: Reacting
    ) -> None:
        self.builder, self.matrix, self._reacting = builder, builder.matrix, reacting
        self.film = CheckedFilm(builder, film, prefix)
        self.transport = FilmTransport(self.film)
        depths = np.round(1 - self.film.grid.centres.ravel()[::-1], 12)
        base = "its base" if film.granules is None else "its base or centre"
        depth = Dimension(depths, "", f"Depth in the film: 0 at its surface, 1 at {base}")
        self.dims: tuple[str, ...] = (self._dimension("depth", depth),)
        if has_classes(film):
            labels = [f"class_{number + 1}" for number in range(len(size_classes(film)))]
            self.dims += (self._dimension("size_class", Dimension(labels, "", "Size class of granules")),)
        self._declare_profiles(liquid)
        description = "Thickness of the film" if film.granules is None else "Radius of the granules"
        start = self.film.shape.start
        builder.state(self.film.name("thickness"), start, "m", dims=self.dims[1:], description=description)

    def exchange(self, liquid: MatrixValues) -> tuple[dict[str, Any], dict[str, Any]]:
        """The rates of the film's states, and what the liquid gains per volume of the full tank and time.

        Both are 0 while nothing reacts, but an algebraic equation always holds.
        """
        film, states = liquid.once(self.transport.balance), self.builder.states
        area = self.film.shape.area(liquid, self.transport.thickness(liquid))

        def released(flux: Any) -> Any:
            by_class = -area * flux
            return self._reacting(liquid, by_class.sum() if self.dims[1:] else by_class)

        rates = {n: r if states[n].algebraic else self._reacting(liquid, r) for n, r in film.rates.items()}
        return rates, {name: released(flux) for name, flux in film.uptake.items()}

    def declare_outputs(self, view: View) -> None:
        """`view` gives the liquid's values."""
        FilmOutputs(self.transport, view, self._reacting, self.dims).declare()

    def _dimension(self, name: str, dimension: Dimension) -> str:
        """Declares the dimension, and returns its name. Films whose labels are the same share one."""
        shared = self.builder.dimensions.setdefault(name, dimension)
        if not np.array_equal(shared.values, dimension.values):
            name = self.film.prefix + name
        self.builder.dimensions[name] = dimension
        return name

    def _declare_profiles(self, liquid: Mapping[str, Term]) -> None:
        builder, film = self.builder, self.film
        ones = np.ones([len(builder.dimensions[name].values) for name in self.dims])

        def in_every_cell(value: OfValues) -> OfValues:
            return lambda values: value(values) * ones

        for name in film.with_profile:
            value = self._seeded(name) if name in film.solids else self._first_guess(liquid[name])
            builder.component_state(
                name, film.name(name), in_every_cell(value), dims=self.dims, description=f"{name} in the film"
            )
        builder.state(
            film.name("growth"),
            in_every_cell(lambda values: 0.0),
            builder.per_time(),
            dims=self.dims,
            algebraic=True,
            description="Growth of the film below this cell's top, as a share of the thickness",
        )

    def _seeded(self, name: str) -> OfValues:
        seed, density = self.film.seed, self.film.density
        if name not in seed:
            return lambda values: 0.0
        return lambda values: (
            density[name](values) * seed[name](values) / total([share(values) for share in seed.values()])
        )

    def _first_guess(self, value: Term) -> OfValues:
        """A set value that changes in time cannot be an initial value, so the profile starts at 0."""
        return value if self.matrix.is_constant(value) else lambda values: 0.0

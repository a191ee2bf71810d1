"""Where a dispersing model lives: the one owner of its cells, and of movement between them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.errors import InputError, ModelError
from sweep.model.edits import as_it_is_now
from sweep.model.params import Params
from sweep.model.places import INTERVAL, Places
from sweep.model.rates import rates
from sweep_kernels.space.mesh import Mesh
from sweep_kernels.space.transport import Coefficients, Transport

# What one cell has of its own: a value for each of some parameters.
Place = dict[str, Any]
Profile = Callable[[Params], Any]


class Movement(NamedTuple):
    """The names of the parameters, with one value for each species, that set the transport."""

    diffusivity: str = "D"
    velocities: tuple[str | None, ...] = ()  # for each axis
    inflow: str | None = None

    @property
    def names(self) -> list[str]:
        return [name for name in (self.diffusivity, *self.velocities, self.inflow) if name]


@dataclass(frozen=True, eq=False)
class Space:
    """A state has the shape (cells, species), whatever the kind of space.

    Attributes:
        local: The model that acts in each cell.
        coordinates: The labels of `places` that the local model reads as parameters.
        maps: The other parameters that are fixed in each cell: (cells, ...).
        per_patch: The parameters that stay parameters, with a leading axis of cells.
        profiles: For some of the `movement`, a function of a cell's `p` for each species, or None,
            that multiplies it.
    """

    local: Any
    transport: Transport
    places: Places
    movement: Movement
    coordinates: tuple[str, ...] = ()
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)
    per_patch: tuple[str, ...] = ()
    profiles: Mapping[str, Profile | tuple[Profile | None, ...]] = field(default_factory=dict)

    @property
    def cells(self) -> int:
        return self.transport.cells

    @property
    def coefficient(self) -> str:
        return self.movement.diffusivity

    @property
    def fixed(self) -> tuple[str, ...]:
        """The local model's parameters that cannot be swept, since each cell has its own."""
        return (*self.coordinates, *self.maps)

    @property
    def is_plain(self) -> bool:
        """Whether it is even diffusion along an interval whose ends are alike, and no more."""
        return isinstance(self.transport, Mesh) and not self.maps

    @property
    def identity(self) -> tuple[Any, ...]:
        """What tells it from others, beside the trace of `rhs`. Stores hold a plain one's hash."""
        if self.is_plain:
            return self.along, self.cells, self.span, self.boundary, self.coefficient
        labels = [each.values for each in self.places.labels.values()]
        values = [each.tolist() if each.dtype == object else each for each in labels]
        return list(self.places.labels), self.places.shape, values

    @property
    def along(self) -> str:
        if self.places.kind != INTERVAL:
            raise InputError(f"A {self.places.kind} lies along no one axis. See space.places.dims.")
        return self.places.dims[0]

    @property
    def mesh(self) -> Mesh:
        if not isinstance(self.transport, Mesh):
            raise InputError(
                "Only even diffusion has one span and boundary. See space.places.attrs."
            )
        return self.transport

    @property
    def span(self) -> tuple[float, float]:
        return self.mesh.span

    @property
    def boundary(self) -> str:
        return self.mesh.boundary

    def with_species(self, local: Any, source: np.ndarray) -> "Space":
        """For another local model, whose species move as those at the positions `source` do."""

        def chosen(profile: Any) -> Any:
            if not callable(profile):
                return tuple(profile[index] for index in source)
            return lambda p: self._profile(profile, p)[source]

        profiles = {name: chosen(each) for name, each in self.profiles.items()}
        return replace(self, local=local, profiles=profiles)

    def values_of(self, name: str) -> np.ndarray:
        """One of the `fixed` parameters, in each cell."""
        return self.maps[name] if name in self.maps else self.places.in_cells(name)

    def own(self, p: Params, dtype: Any = np.float64) -> Place:
        """What every cell has of its own, with the cells along the first axis."""
        constants = {name: jnp.asarray(self.values_of(name), dtype) for name in self.fixed}
        return constants | {name: jnp.asarray(p[name]) for name in self.per_patch}

    def place(self, p: Params, cell: Any) -> Place:
        return {name: values[cell] for name, values in self.own(p).items()}

    def at(self, p: Params, place: Place) -> Params:
        """The `p` seen in a cell."""
        return Params({**vars(p), **place})

    def in_cells(
        self, function: Callable[[Any, jax.Array, Params], Any], t: Any, y: jax.Array, p: Params
    ) -> jax.Array:
        """`function(t, y, p)` of the local model, in each cell and with that cell's own `p`."""

        def in_cell(cell: jax.Array, place: Place) -> jax.Array:
            return jnp.asarray(function(t, cell, self.at(p, place)))

        return jax.vmap(in_cell)(y, self.own(p, y.dtype))

    def reaction(self, t: Any, y: jax.Array, p: Params) -> jax.Array:
        """In one cell, whose own `p` this is."""
        return rates(self.local, t, y, p)

    def blocks(self, t: Any, y: jax.Array, p: Params) -> jax.Array:
        """The Jacobian of each cell's reaction."""
        return self.in_cells(jax.jacfwd(self.reaction, 1), t, y, p)

    def coefficients(self, p: Params) -> Coefficients:
        diffusivity, velocities, inflow = self.movement
        rate = self.value(diffusivity, p)
        if diffusivity in self.profiles:
            # Only a swept parameter can bring this about, and its trajectory fails.
            rate = rate + 0 * jnp.sqrt(jax.lax.stop_gradient(rate))
        return Coefficients(
            rate,
            tuple(name and self.value(name, p) for name in velocities),
            inflow and self.value(inflow, p),
        )

    def value(self, name: str, p: Params) -> jax.Array:
        """One of the `movement`: (species,), or (cells, species) if it has a profile."""
        scale = jnp.broadcast_to(p[name], (len(self.local.species),))
        if name not in self.profiles:
            return scale

        def in_cell(_: Any, __: Any, p: Params) -> jax.Array:
            # Movement does not change with time, so it cannot read what follows a record.
            driven = {each.target.name for each in self.local._records}
            steady = Params({key: value for key, value in vars(p).items() if key not in driven})
            return self._profile(self.profiles[name], steady).astype(scale.dtype)

        return scale * self.in_cells(in_cell, 0, jnp.zeros(self.cells, scale.dtype), p)

    def moving(self, y: jax.Array, p: Params) -> jax.Array:
        """The transport term."""
        return self.transport.term(y, self.coefficients(p))

    def rhs(self, t: Any, y: jax.Array, p: Params) -> jax.Array:
        return self.in_cells(self.reaction, t, y, p) + self.moving(y, p)

    def _profile(self, profile: Any, p: Params) -> jax.Array:
        species = self.local.species
        with as_it_is_now():
            found = profile(p) if callable(profile) else [f(p) if f else 1.0 for f in profile]
        if isinstance(found, Mapping) and set(found) == set(species):
            found = [found[name] for name in species]
        if (
            found is None
            or isinstance(found, Mapping)
            or jnp.asarray(found).shape not in ((), (len(species),))
        ):
            raise ModelError(
                "A function for D or velocity must return one number, or one for each of the "
                f"{len(species)} species."
            )
        return jnp.broadcast_to(jnp.asarray(found), (len(species),))

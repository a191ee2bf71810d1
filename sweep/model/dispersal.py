"""Let a local model's species diffuse and drift, on an interval or a rectangle."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweep.argument_types import Boundary, Local, Map, MovementRate, PerSpecies, Span
from sweep.arguments import by_species, per_species
from sweep.errors import InputError
from sweep.model.events import check_can_disperse
from sweep.model.landscape import DEFAULT_CELLS, DEFAULT_SPAN, read_landscape
from sweep.model.local_values import check_may_vary
from sweep.model.model import Model, a_model
from sweep.model.space import Movement, Space
from sweep_kernels.space.lattice import Axis, Lattice
from sweep_kernels.space.mesh import BOUNDARIES, Mesh
from sweep_kernels.space.transport import Transport


def disperse(
    model: Model,
    along: str | Sequence[str] = "x",
    *,
    cells: int | Sequence[int] = DEFAULT_CELLS,
    D: MovementRate,
    span: Span | Sequence[Span] = DEFAULT_SPAN,
    boundary: Boundary = "zero_flux",
    coefficient: str = "D",
    velocity: "MovementRate | Mapping[str, MovementRate] | None" = None,
    inflow: PerSpecies | None = None,
    local: "Local | None" = None,
    habitat: "Map | None" = None,
) -> Model:
    """Let the species of `model` diffuse and drift along one of its parameters, or two.

    The mesh is cell-centred and conservative, and second order in the cell width.

    Args:
        model: A local model.
        along: The parameter that becomes the spatial coordinate, or two, like `("x", "y")`. A model
            with no gradient needs no such parameter. Maps in `local` or `habitat` supply their own
            dimensions, cells and span.
        cells: The number of equal cells, at least 3: one number, or one for each axis.
        D: The diffusion coefficient: one number, one per species, or a mapping from species to
            number. It becomes a parameter with one entry per species, so `"D"` sweeps all of them
            together and `"D[0]"` one. A function of a cell's `p` lets it vary from place to place,
            and the parameter is then a factor that is 1 by default.
        span: The ends of the interval, or those of each axis.
        boundary: `"zero_flux"`, `"absorbing"`, `"periodic"`, `"inflow"` or `"outflow"`, or a pair
            for the low end and the high one. In two dimensions, one kind for all sides, or a
            mapping from each axis, and from `"habitat"` for its edge.
        coefficient: The name of the new parameter, if the model already has a `D`.
        velocity: The speed of a flow towards higher values, in the forms of `D`. It becomes the
            parameter `velocity`. In two dimensions, a mapping from axis to speed, which gives
            parameters like `velocity_x`.
        inflow: The density of each species in what flows in at an `"inflow"` end, zero by default.
            It becomes the parameter `inflow`.
        local: Parameters with a fixed value in each cell: a mapping from name to array, or a
            Dataset of maps. In two dimensions, a cell with NaN is no habitat.
        habitat: In two dimensions, whether each cell can be lived in.

    Returns:
        A model with the new parameters, and without those in `along` and `local`. `along` names
        dimensions of its results.

    Raises:
        InputError: The model already disperses, `D` is negative, `along` or `boundary` is unknown,
            or a map does not fit the cells.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> spatial = sweep.disperse(model, "x", cells=10, D={"N1": 0.01, "N2": 0.001})
        >>> spatial.params["D"].tolist(), "x" in spatial.params
        ([0.01, 0.001], False)
        >>> stream = sweep.disperse(model, D=0.01, velocity=0.1, boundary=("inflow", "outflow"))
        >>> list(stream.params)[-3:]
        ['D', 'velocity', 'inflow']
    """
    check_is_local(model)
    places, spans, ends, edge, maps = read_landscape(
        model, along, cells, span, boundary, local, habitat
    )
    dims = places.dims
    for dim in set(dims) & set(model.params):
        check_may_vary(model, dim)
    flows = _by_axis(velocity, dims)
    names = {dim: "velocity" + f"_{dim}" * (len(dims) > 1) for dim in flows}
    given = {names[dim]: flows[dim] for dim in dims if dim in flows}
    for dim, pair in zip(dims, ends, strict=True):
        if dim not in flows and (kinds := {"inflow", "outflow"} & set(pair)):
            raise InputError(
                f"The boundary {min(kinds)!r} needs a flow along {dim!r}. Give velocity, or use "
                "'absorbing' for an end that loses all that reaches it."
            )
    if is_fed := any("inflow" in pair for pair in ends):
        given["inflow"] = per_species(0 if inflow is None else inflow, model.species, "inflow")
    elif inflow is not None:
        raise InputError("inflow needs an end to enter by, like boundary=('inflow', 'outflow').")
    check_free(model, coefficient, dims, given)
    values, profiles = read_movement({coefficient: D, **given}, model.species, coefficient)

    transport: Transport
    if (
        len(dims) == 1
        and len(set(ends[0])) == 1
        and ends[0][0] in BOUNDARIES
        and not (flows or profiles)
    ):
        transport = Mesh(places.cells, spans[0], ends[0][0])
    else:
        axes = (
            Axis(count, (high - low) / count, pair, dim in flows)
            for dim, count, (low, high), pair in zip(dims, places.shape, spans, ends, strict=True)
        )
        transport = Lattice(places.cells, tuple(axes), places.habitat, edge)
    movement = Movement(coefficient, tuple(map(names.get, dims)), "inflow" if is_fed else None)
    return in_space(Space(model, transport, places, movement, dims, maps, (), profiles), values)


def in_space(space: Space, values: Mapping[str, Any], name: str = "with dispersal") -> Model:
    """The model of a whole space. `values` are those of its movement and its patches."""
    local = space.local
    params = {key: value for key, value in local.params.items() if key not in space.fixed}
    spatial = Model(
        space.rhs,
        local.species,
        params | dict(values),
        nonnegative=local.nonnegative,
        initial=local.initial,
        name=f"{local.name} {name}",
        aux=local.aux,
    )
    spatial.space, spatial.events = space, local.events
    for key in space.movement.names:
        check_movement(spatial, key, spatial.params[key])
    return spatial


def with_local(model: Model, local: Model, source: Sequence[int] | None = None) -> Model:
    """`local` in the space of `model`, or itself if that has none.

    Its species move as those of `model` at the positions `source` do, by default the same. A
    parameter that both have keeps the value that it has in `model`.
    """
    if (space := model.space) is None:
        return local
    chosen = np.arange(len(model.species)) if source is None else np.asarray(source)
    values = {key: value for key, value in model.params.items() if key in local.params}
    values |= {key: model.params[key][chosen] for key in space.movement.names}
    values |= {key: model.params[key] for key in space.per_patch}
    rebuilt = in_space(space.with_species(local, chosen), values)
    rebuilt.name = model.name
    return rebuilt


def check_is_local(model: Model) -> None:
    if a_model(model).space is not None:
        raise InputError("This model already disperses. Pass its local model, model.space.local.")
    check_can_disperse(model.events, model.discrete)


def check_free(model: Model, coefficient: str, dims: Sequence[str], others: Any = ()) -> None:
    if coefficient in (*model.params, *dims, *others):
        raise InputError(
            f"The model already uses the name {coefficient!r}. Give the diffusion coefficient "
            "another one, like coefficient='dispersal'."
        )
    for name in set(others) & {*model.params, *dims}:
        raise InputError(
            f"The model already uses the name {name!r}, which the flow needs for a parameter. "
            f"Rename the model's. If it sets the flow, pass a function like lambda p: p.speed."
        )


def read_movement(
    given: Mapping[str, Any], species: tuple[str, ...], coefficient: str
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Each parameter's value for each species, and the functions that multiply any."""
    values, profiles = {}, {}
    for name, rate in given.items():
        what = "D" if name == coefficient else name
        if isinstance(rate, Mapping):
            rate = by_species(rate, species, what)
        if callable(rate):
            profiles[name], rate = rate, 1
        elif isinstance(rate, list | tuple) and any(map(callable, rate)):
            profiles[name] = tuple(each if callable(each) else None for each in rate)
            rate = [1 if callable(each) else each for each in rate]
        values[name] = per_species(rate, species, what)
    return values, profiles


def check_movement(model: Model, name: str, values: Any) -> None:
    """Refuse a negative diffusion coefficient or inflow, whether fixed or swept."""
    if model.space is None:
        return
    if name == model.space.coefficient:
        check_diffusivity(values)
    elif name == model.space.movement.inflow and model.nonnegative and np.any(values < 0):
        raise InputError(f"inflow is negative ({np.nanmin(values):g}). Use zero or more.")


def check_diffusivity(values: Any) -> None:
    if (np.asarray(values) < 0).any():
        raise InputError(
            f"The diffusion coefficient D is negative ({np.nanmin(values):g}). Use zero or more."
        )


def _by_axis(velocity: Any, dims: tuple[str, ...]) -> dict[str, Any]:
    if velocity is None:
        return {}
    if len(dims) == 1:
        return {dims[0]: velocity}
    if not isinstance(velocity, Mapping) or not set(velocity) <= set(dims):
        raise InputError(
            f"In two dimensions, velocity maps an axis to the speed along it, like "
            f"{{{dims[0]!r}: 0.5, {dims[1]!r}: -0.1}}."
        )
    return dict(velocity)

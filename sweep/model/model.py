"""The model: a pure JAX right-hand side with named species and parameters."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import jax
import numpy as np
from numpy.typing import ArrayLike

from sweep.argument_types import Initial, Values
from sweep.arguments import as_numbers
from sweep.errors import InputError
from sweep.model.equations.compiler import compile_equations
from sweep.model.events import Event, named_events
from sweep.model.params import Params, Target, already_driven, override, parse_target
from sweep.model.periods import Periods
from sweep.model.rates import rates as rates
from sweep.model.space import Space

Rhs = Callable[[jax.Array, jax.Array, Params], ArrayLike]


class EquationOptions(TypedDict, total=False):
    """The options of `Model.from_equations`."""

    nonnegative: bool
    initial: "Initial | Mapping[str, Sequence[float | str] | Mapping[str, float | str]]"
    name: str
    species: Sequence[str] | None
    aux: Mapping[str, str | Rhs] | None
    forcing_period: float | str | None
    angles: Sequence[str] | Mapping[str, float | str] | None
    events: str | Event | Sequence[str | Event] | None
    discrete: bool | None


class Model:
    """A system of ordinary differential equations, dy/dt = rhs(t, y, p), or a map.

    Args:
        rhs: A pure JAX function. `y` has one entry per species; parameters are read as `p.name`.
        species: The names of the entries of `y`.
        params: Default values: numbers or arrays.
        nonnegative: The states are abundances. They never go negative, and a rare species is
            followed at any density, however far below `atol`.
        initial: Default starts: one start, or a mapping from label to start.
        name: Recorded in results. The function's name by default.
        aux: Derived quantities to store beside the state: name to function of `(t, y, p)`.
        forcing_period: The time after which the rates repeat: a number, or a parameter's name. Give
            it only if it cannot be read from the code, as in a callback.
        angles: Variables in which the rates repeat: a list of those with the period 2π, or a
            mapping from name to period. They too are found without it, as a rule.
        events: Sudden changes of the state, as a list of `Event`.
        discrete: Time goes in generations: `rhs` returns the state at t + 1.

    Raises:
        InputError: A name is empty or given twice, or a parameter is not a finite number. Faults in
            `rhs` show only when the model is first used, as a `ModelError`.

    Examples:
        >>> def logistic(t, y, p):
        ...     return p.r * y * (1 - y / p.K)
        >>> sweep.Model(logistic, ["N"], {"r": 1, "K": 10}, nonnegative=True, initial=[0.1])
        Model('logistic', species=['N'], params=['r', 'K'])
    """

    def __init__(
        self,
        rhs: Rhs,
        species: Sequence[str],
        params: Values | None = None,
        *,
        nonnegative: bool = False,
        initial: Initial = None,
        name: str | None = None,
        aux: Mapping[str, Rhs] | None = None,
        forcing_period: float | str | None = None,
        angles: Sequence[str] | Mapping[str, float | str] | None = None,
        events: Sequence[Event] | None = None,
        discrete: bool = False,
    ) -> None:
        if not callable(rhs):
            raise InputError(
                "rhs must be a function of (t, y, p). For equations as text, use "
                "Model.from_equations."
            )
        if params is not None and not isinstance(params, Mapping):
            raise InputError("params must be a mapping from name to value, like {'alpha': 0.6}.")
        self.rhs = rhs
        self.species = _names(species, "species")
        if not self.species:
            raise InputError("species is empty. Name each entry of y, like ['prey', 'predator'].")
        given = params or {}
        self.params = {
            key: as_numbers(given[key], f"Parameter {key!r}")
            for key in _names(list(given), "params")
        }
        self.nonnegative = bool(nonnegative)
        self.initial = initial
        self.name = str(name or getattr(rhs, "__name__", "model"))
        self.aux = dict(aux or {})
        self.events, self.discrete = named_events(events, self.params), bool(discrete)
        self._periods = Periods.of(forcing_period, angles, self.species, self.params)
        self.space: Space | None = None
        self._records: tuple[Any, ...] = ()  # that parameters follow: see `records.py`
        # What an analysis has found of the structure, for the runs that it makes.
        self._structure: Any = None

    @classmethod
    def from_equations(
        cls,
        equations: str | Sequence[str] | Mapping[str, str],
        params: Values | None = None,
        **options: Unpack[EquationOptions],
    ) -> "Model":
        """Build a model from equations as text. The text is parsed, never run as Python.

        Args:
            equations: Text, a list of lines, or a mapping from species to its formula.
            params: Default values. They take the place of plain numbers in the text.
            **options: `nonnegative`, `initial`, `name`, `aux`, `forcing_period` and `angles`, as
                for `Model`; starts and `aux` may be formulas. `species` gives the order of the
                species, if not that of the equations. `events` come after those of the text, and
                may be text too. With `discrete`, `N' = ...` gives the next value, not a rate.

        Returns:
            An ordinary model.

        Raises:
            ParseError: The text is not valid, or uses a name that it does not define.
            InputError: An option is unknown or cannot be used.

        Examples:
            >>> sweep.Model.from_equations("dN/dt = r*N*(1 - N/K)", {"r": 1, "K": 10}).species
            ('N',)
        """
        period, angles = options.pop("forcing_period", None), options.pop("angles", None)
        parts = compile_equations(equations, params, **options)
        return Model(**parts, forcing_period=period, angles=angles)

    def replace(self, *, params: Values | None = None, initial: Initial = None) -> "Model":
        """A copy with other default parameter values or starts.

        Args:
            params: New defaults for some of the parameters.
            initial: New default starts. By default they stay.

        Returns:
            The copy. This model does not change.

        Raises:
            InputError: A parameter is unknown, or its value has the wrong shape.

        Examples:
            >>> model = sweep.models.competition().replace(params={"alpha": 1.5})
            >>> float(model.params["alpha"])
            1.5
        """
        for key in params if isinstance(params, Mapping) else ():
            free_target(self, key)
        other = copy.copy(self)
        other.params = override(self.params, params, self.species)
        other.initial = self.initial if initial is None else initial
        return other

    def __repr__(self) -> str:
        return f"Model({self.name!r}, species={list(self.species)}, params={list(self.params)})"


def a_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"The first argument must be a sweep.Model, not {type(model).__name__}. Wrap a "
            "function as sweep.Model(rhs, species=[...], params={...}), and call a built-in, as "
            "in sweep.models.competition()."
        )
    return model


def local_model(model: Model) -> Model:
    """What acts in one place."""
    return model if model.space is None else model.space.local


def free_target(model: Model, key: str) -> Target:
    """What `key` names, unless a record would take the place of its value."""
    followed = [each.target for each in local_model(model)._records]
    name = str(key).partition("[")[0].strip()
    if name not in model.params and any(name == each.name for each in followed):
        raise already_driven(key)
    if (target := parse_target(key, model.params, model.species)) in followed:
        raise already_driven(key)
    return target


def state_shape(model: Model, times: np.ndarray | None = None) -> tuple[int, ...]:
    """`(species,)`, or `(cells, species)` for a dispersing model. Any `times` come first."""
    count = len(model.species)
    shape = (count,) if model.space is None else (model.space.cells, count)
    return shape if times is None else (len(times), *shape)


def _names(names: Any, what: str) -> tuple[str, ...]:
    if isinstance(names, str) or not np.iterable(names):
        raise InputError(f"{what} must be a list of names, like ['N', 'P'], not {names!r}.")
    listed = list(names)
    for name in listed:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{what} holds {name!r}. Every name must be text, and not empty.")
        if listed.count(name) > 1:
            raise InputError(f"{what} holds {name!r} twice. Give each its own name.")
    return tuple(str(name) for name in listed)


def with_sign(model: Model, nonnegative: bool | None) -> Model:
    """A copy of `model` that is `nonnegative` or not. None leaves it as it is."""
    if nonnegative is None:
        return model
    model = model.replace()
    model.nonnegative = bool(nonnegative)
    if model.space is not None:
        # Compiled code and stores know a dispersing model by its local one.
        model.space = replace(model.space, local=with_sign(model.space.local, nonnegative))
    return model

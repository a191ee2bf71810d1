"""The places in a model where its rates jump or have a corner.

Each *site* is a comparison or a `floor`, and its *mode* is the value that it has. With the modes
held, the rates are smooth, also beyond a switch. A site's *margin* is positive while its mode is
right. The time of a switch that is linear in t is known beforehand. Any other has to be located.

A *landmark* is a site with no effect but that steps end on it: the centre of a smooth pulse, or
the crest of a wave that may be cut off.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from sweep_kernels import jaxprs, structure
from sweep_kernels.cache.keys import Keyed
from sweep_kernels.switches.flatten import COMPARISONS, WAVES, flatten
from sweep_kernels.switches.tables import search_in

_MOST_LOCATED = 256
JUMPS = COMPARISONS | {"floor", "ceil", "round", "rem", "sign", "argmin", "argmax"}
_TELLING = JUMPS | WAVES | {"max", "min", "clamp", "abs", "reduce_max", "reduce_min"}
_TELLING |= {"cond", "scan", "while", "lt_to", "le_to"}
SUMS = structure.MOVES_AND_SUMS | {"add", "add_any", "sub", "neg", "copy", "convert_element_type"}


class Course(IntEnum):
    """How a value changes between two switches."""

    FIXED = 0
    LINEAR = 1  # in time
    CURVED = 2  # in time
    STATE = 3


class Held(NamedTuple):
    """The modes of some sites. One whose margin is below `least` is read anew."""

    modes: jax.Array
    least: Any = None


class Reading(NamedTuple):
    modes: jax.Array
    gaps: jax.Array  # what is compared with zero, or rounded down
    sizes: jax.Array  # of the terms of each gap, for its rounding error


class Group:
    """The sites that are timed, or those that are located."""

    def __init__(self) -> None:
        self.floors = np.zeros(0, bool)

    def __len__(self) -> int:
        return len(self.floors)

    def add(self, size: int, floor: bool) -> slice:
        self.floors = np.append(self.floors, [floor] * size).astype(bool)
        return slice(len(self) - size, len(self))

    def margins(self, gaps: jax.Array, modes: jax.Array) -> jax.Array:
        return self._by_kind(lambda floor: _margin(gaps, modes, floor))

    def steps(self, gaps: jax.Array, modes: jax.Array) -> jax.Array:
        """What each mode changes by across its nearest switch: +1 where the gap rises."""
        up = self._by_kind(lambda floor: gaps - modes > 0.5 if floor else modes < 0.5)
        return jnp.where(up, 1, -1).astype(gaps.dtype)

    def waits(self, gaps: jax.Array, slopes: jax.Array, modes: jax.Array) -> jax.Array:
        """The time to each switch, if the gaps keep these slopes."""
        edge = self._by_kind(lambda floor: (modes + (slopes > 0)) * floor)
        coming = self.floors | ((slopes > 0) == (modes < 0.5))
        wait = (edge - gaps) / slopes
        return jnp.where(coming & (slopes != 0) & (wait == wait), jnp.maximum(wait, 0), jnp.inf)

    def _by_kind(self, value: Callable[[bool], jax.Array]) -> jax.Array:
        if self.floors.all() or not self.floors.any():
            return value(bool(self.floors[0]))
        return jnp.where(self.floors, value(True), value(False))


class _Site(NamedTuple):
    timed: bool
    place: slice
    floor: bool
    operand: int | None = None  # of a landmark


class Sites(Keyed):
    """Of `rates(y, t, args)`. With `in_state` false, those that read the state are left alone.

    The rates may be followed by the levels of triggers, whose own sites are never left alone.
    """

    def __init__(self, closed: Any, in_state: bool) -> None:
        self.timed, self.located = Group(), Group()
        self.lost = False  # whether the rates may jump at a switch that is not among the sites
        self.has_sharp_waves = False
        self.triggers = np.zeros(0, int)  # the trigger that each located site is, or else -1
        self._sites: dict[int, list[_Site]] = {}
        self.flat = closed
        if not jaxprs.uses_input(closed, 1) and not structure.switches_with(closed, 0, _TELLING):
            return
        self.flat = flatten(closed, 2)
        self._find(in_state)
        if len(self.located) > _MOST_LOCATED:
            in_state = False
            self.timed, self.located, self._sites = Group(), Group(), {}
            self.triggers = self.triggers[:0]
            self._find(in_state)
        self.lost |= not in_state and structure.switches_with(closed, 0, JUMPS)

    def __bool__(self) -> bool:
        return bool(self._sites)

    @property
    def has_triggers(self) -> bool:
        """Whether any event has to be located."""
        return bool((self.triggers >= 0).any())

    def known_by(self, afresh: bool) -> Any:
        """The ids of equations differ between processes, but their places do not."""
        equations = jaxprs.opened(self.flat)[0].eqns
        return vars(self) | {"_sites": [self._sites.get(id(each)) for each in equations]}

    def evaluate(
        self, t: Any, y: jax.Array, args: Any, timed: Held | None, located: Held | None
    ) -> tuple[jax.Array, Reading, Reading]:
        """The rates, and the timed and located sites. A group that is not held is read anew."""
        (rates, *_), *readings = self._evaluate(t, y, args, timed, located)
        return rates, *readings

    def levels(self, t: Any, y: jax.Array, args: Any, timed: Any, located: Any) -> jax.Array:
        found = self._evaluate(t, y, args, timed, located)[0][1:]
        return jnp.stack([jnp.asarray(each).astype(y.dtype) for each in found])

    def _evaluate(self, t: Any, y: jax.Array, args: Any, timed: Any, located: Any) -> Any:
        readings: dict[bool, list[Reading]] = {True: [], False: []}

        def apply(equation: Any, operands: list[Any]) -> list[Any]:
            results = jaxprs.bind(equation, operands)
            for site in self._sites.get(id(equation), ()):
                reading = _read(equation, site, operands, results[0], y.dtype)
                if (held := timed if site.timed else located) is not None:
                    reading = reading._replace(modes=_held_modes(site, reading, held))
                    if site.operand is None:
                        modes = reading.modes.reshape(results[0].shape)
                        results = [modes.astype(results[0].dtype) if site.floor else modes > 0.5]
                readings[site.timed].append(reading)
            return results

        inputs = [y, jnp.asarray(t, y.dtype), *jax.tree.leaves(args)]
        outputs = jaxprs.interpret(self.flat, inputs, apply)
        nothing = [Reading(*[jnp.zeros(0, y.dtype)] * 3)]
        joined = [
            Reading(*map(jnp.concatenate, zip(*(readings[each] or nothing), strict=True)))
            for each in (True, False)
        ]
        return outputs, joined[0], joined[1]

    def _find(self, in_state: bool) -> None:
        jaxpr, _ = jaxprs.opened(self.flat)
        courses = {jaxpr.invars[0]: Course.STATE, jaxpr.invars[1]: Course.LINEAR}
        found, levels = [], [id(var) for var in jaxpr.outvars[1:]]
        for equation in jaxprs.needed_equations(jaxpr)[0]:
            given = [_course(courses, var) for var in equation.invars]
            course, name = max(given, default=Course.FIXED), equation.primitive.name
            if not course or search_in(equation, given):
                continue
            is_site = name in COMPARISONS or name == "floor"
            is_site &= in_state or course < Course.STATE or id(equation.outvars[0]) in levels
            # A test for equality holds for no length of time, or for all of it.
            if is_site or name in ("eq", "ne", "is_finite"):
                course = Course.FIXED
            elif course == Course.LINEAR and not is_linear(equation, [*map(bool, given)]):
                course = Course.CURVED
            courses.update(dict.fromkeys(equation.outvars, course))
            found.append((equation, given, course, is_site))
            self.lost |= name in ("while", "scan", "cond") and _may_jump(equation)
        sharp = _sharpened(found)
        for equation, given, course, is_site in found:
            name, timed = equation.primitive.name, max(given) == Course.LINEAR
            if is_site:
                self._add(equation, timed, name == "floor")
                if not timed and id(equation.outvars[0]) in levels:
                    self.triggers[-1] = levels.index(id(equation.outvars[0]))
            elif name in WAVES:
                self.has_sharp_waves |= equation.outvars[0] in sharp
                if equation.outvars[0] in sharp and (in_state or course < Course.STATE):
                    self._add(equation, timed, True, 0)
            elif timed and course == Course.CURVED:
                for place in np.flatnonzero(given):
                    self._add(equation, True, False, int(place))

    def _add(self, equation: Any, timed: bool, floor: bool, operand: int | None = None) -> None:
        var = equation.outvars[0] if operand is None else equation.invars[operand]
        place = (self.timed if timed else self.located).add(var.aval.size, floor)
        self.triggers = np.append(self.triggers, np.full(var.aval.size * (not timed), -1))
        self._sites.setdefault(id(equation), []).append(_Site(timed, place, floor, operand))


def is_linear(equation: Any, varying: list[bool]) -> bool:
    """Whether the equation is linear in these operands."""
    name = equation.primitive.name
    if name in ("mul", "dot_general"):
        return sum(varying) <= 1
    if name == "div":
        return not varying[1]
    if name == "integer_pow":
        return equation.params["y"] == 1
    return name in SUMS or name == "select_n"


def _course(courses: dict[Any, Course], var: Any) -> Course:
    return Course.FIXED if jaxprs.is_literal(var) else courses.get(var, Course.FIXED)


def _may_jump(equation: Any) -> bool:
    """Whether code that could not be flattened compares real numbers."""

    def compares(jaxpr: Any) -> bool:
        return any(
            (
                each.primitive.name in JUMPS
                and jnp.issubdtype(each.invars[0].aval.dtype, jnp.floating)
            )
            or (not each.primitive.name.startswith("custom") and _may_jump(each))
            for each in jaxpr.eqns
        )

    # A loop that runs until it has converged gives a smooth result.
    params = {key: value for key, value in equation.params.items() if key != "cond_jaxpr"}
    return equation.primitive.name == "cond" or any(map(compares, core.jaxprs_in_params(params)))


def _sharpened(found: list[tuple[Any, list[Course], Course, bool]]) -> set[Any]:
    """The values that reach a switch, or a function of time alone that may have narrow peaks."""
    sharp: set[Any] = set()
    for equation, given, course, is_site in reversed(found):
        bends = course == Course.CURVED and not is_linear(equation, [*map(bool, given)])
        if is_site or bends or not sharp.isdisjoint(equation.outvars):
            sharp.update(var for var, each in zip(equation.invars, given, strict=True) if each)
    return sharp


def _read(equation: Any, site: _Site, operands: list[Any], result: Any, dtype: Any) -> Reading:
    terms = [jnp.asarray(each).astype(dtype) for each in operands]
    if site.operand is not None:
        gap = terms[site.operand] * (2 / math.pi if site.floor else 1)
        mode, size = jnp.floor(gap) if site.floor else gap > 0, jnp.abs(gap)
    elif site.floor:
        mode, gap, size = result, terms[0], jnp.abs(terms[0])
    else:
        high, low = terms if equation.primitive.name in ("gt", "ge") else terms[::-1]
        mode, gap, size = result, high - low, jnp.abs(high) + jnp.abs(low)
    return Reading(*(jnp.ravel(each).astype(dtype) for each in (mode, gap, size)))


def _held_modes(site: _Site, reading: Reading, held: Held) -> jax.Array:
    modes = held.modes[site.place]
    if held.least is None:
        return modes
    least = held.least[site.place] if jnp.ndim(held.least) else held.least
    stays = (_margin(reading.gaps, modes, site.floor) >= least) | (least == -jnp.inf)
    return jnp.where(stays, modes, reading.modes)


def _margin(gaps: jax.Array, modes: jax.Array, floor: bool) -> jax.Array:
    return jnp.minimum(gaps - modes, modes + 1 - gaps) if floor else (2 * modes - 1) * gaps

"""Trace users' functions: to explain their mistakes, and to tell when their code has changed."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.errors import ModelError, SweepError
from sweep.model.compiled import Cache
from sweep.model.edits import as_it_is_now, forget_traces
from sweep.model.jumps import has_jumps, kernel_events, kinds, parts
from sweep.model.model import Model, rates, state_shape
from sweep.model.params import Params
from sweep_kernels import jaxprs
from sweep_kernels.digests import Reading, digest
from sweep_kernels.placement import on_host

# Begins the fingerprint of code that calls out of JAX, and so may read anything.
_OPAQUE = "opaque:"
_MOST_NUMBERS_KEPT = 2**18

_BRANCHING = (
    "uses Python's `if`, `while`, `and`, `or`, `min` or `max` on a state or parameter, whose "
    "value is not known while the model compiles. Use jnp.where(condition, a, b), & and |, "
    "jnp.minimum or jnp.maximum."
)
_NUMPY = (
    "calls NumPy or `math` on a state or parameter, or turns one into a Python number. "
    "Use jax.numpy (`import jax.numpy as jnp`): jnp.exp for np.exp, jnp.array for np.array."
)
_MASKING = "picks elements by a computed mask or position. Use jnp.where(mask, a, b) instead."
_MENDS = (
    (jax.errors.TracerBoolConversionError, _BRANCHING),
    (jax.errors.NonConcreteBooleanIndexError, _MASKING),
    (jax.errors.TracerIntegerConversionError, _MASKING),
    (jax.errors.TracerArrayConversionError, _NUMPY),
    (jax.errors.ConcretizationTypeError, _NUMPY),
)
# What JAX does to a constant index before it uses it.
_INDEX_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "lt": np.less,
    "select_n": lambda which, *cases: cases[int(which)],
    "broadcast_in_dim": lambda value: value,
    "convert_element_type": lambda value: value,
}
_LIBRARIES = ("sweep.", "sweep_kernels.", "jax.", "numpy.", "contextlib")


class Fingerprint(str):
    """As text, it tells computations apart within a process. See `Reading` for the attributes.

    `portable` is the part that another process would find too.
    """

    portable: str
    outline: str
    numbers: np.ndarray
    opaque: bool
    has_callbacks: bool

    @classmethod
    def of(cls, *traces: Any) -> "Fingerprint":
        reading = Reading(*traces)
        portable = _OPAQUE * reading.opaque + reading.digest
        found = cls(portable + reading.local)
        found.portable, found.outline, found.numbers = portable, portable, np.zeros(0)
        found.opaque, found.has_callbacks = reading.opaque, reading.has_callbacks
        if sum(each.size for each in reading.numbers) <= _MOST_NUMBERS_KEPT:
            found.outline = reading.outline
            found.numbers = np.concatenate([found.numbers, *reading.numbers], axis=None)
        return found

    def within(self, place: Any) -> "Fingerprint":
        """That of the same computation in each cell of a space."""
        portable = _OPAQUE * self.opaque + digest(self.portable, place)
        found = Fingerprint(portable + self.removeprefix(self.portable))
        vars(found).update(vars(self), portable=portable, outline=digest(self.outline, place))
        return found


class Traced(NamedTuple):
    fingerprint: Fingerprint
    forced: bool


_identities = Cache(256)


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Call a user's function here. An error becomes a ModelError that says how to mend it."""
    try:
        with as_it_is_now():
            yield
    except SweepError:
        raise
    except Exception as error:
        raise ModelError(f"{what} {_mend(error)}{_place(error)}") from error


def fingerprint(function: Callable[..., Any], *example_args: Any) -> Fingerprint:
    """A hash of what `function` computes, with the constants that it closes over."""
    forget_traces()
    with on_host():
        return Fingerprint.of(jaxprs.trace(function, *example_args))


def trace_model(model: Model) -> Traced:
    """Check the model and identify its computation. Parameter values play no part."""
    if model.space is not None:
        local = trace_model(model.space.local)
        if model.space.is_plain:
            return Traced(local.fingerprint.within(model.space.identity), local.forced)
        return Traced(_in_space(model, local.fingerprint), local.forced)

    def slope(t: Any, y: jax.Array, p: Params) -> Any:
        return jax.jvp(lambda t, y: rates(model, t, y, p), (t, y), (t, y))

    arguments = (np.float64(0), np.ones(state_shape(model)), Params(model.params))
    forget_traces()
    with on_host(), explained("The model"):
        traced = jaxprs.trace(lambda t, y, p: _checked_rates(model, t, y, p), *arguments)
        rest = (list(model.params), model.nonnegative, *[model._periods] * bool(model._periods))

        def identify() -> Traced:
            _check_positions(traced, model)
            identity = Fingerprint.of(traced, jaxprs.trace(slope, *arguments), *rest)
            return Traced(identity, jaxprs.uses_input(traced, 0))

        # Custom derivative rules show only in the derivative's trace. Without any, it is known.
        if has_jumps(model):
            return _with_jumps(model, arguments, traced, jaxprs.trace(slope, *arguments), *rest)
        if jaxprs.has_own_derivatives(traced):
            return identify()
        return _identities.get(digest(traced, *rest), identify)


def _with_jumps(model: Model, arguments: tuple[Any, ...], traced: Any, *rest: Any) -> Traced:
    """A model is forced by its generations, by events with times, and by any that read t."""
    events, traces = kernel_events(lambda: model), []
    _check_positions(traced, model)
    forced = jaxprs.uses_input(traced, 0) or any(each.at is not None for each in events)
    for event, own in zip(events[model.discrete :], model.events, strict=True):

        def slope(t: Any, y: jax.Array, p: Params, event: Any = event) -> Any:
            return jax.jvp(lambda t, y: parts(event, t, y, p), (t, y), (t, y))

        with explained(f"The event {own.name!r}"):
            traces += [jaxprs.trace(each, *arguments) for each in (partial(parts, event), slope)]
        _check_positions(traces[-2], model)
        forced |= jaxprs.uses_input(traces[-2], 0)
    return Traced(Fingerprint.of(traced, *traces, *rest, kinds(events)), forced)


def _in_space(model: Model, local: Fingerprint) -> Fingerprint:
    """Maps and weights are constants of the trace, so their last bits may differ as others' may."""
    assert model.space is not None
    state = jax.ShapeDtypeStruct(state_shape(model), np.float64)
    with on_host(), explained("A function for D or velocity"):
        traced = jaxprs.trace(model.space.rhs, np.float64(0), state, Params(model.params))
    rest = list(model.params), model.space.identity
    found = Fingerprint.of(traced, *rest)
    # The local model's also holds its own rules for derivatives, its sign and its events.
    portable = _OPAQUE * found.opaque + digest(found.portable, local.portable)
    both = Fingerprint(
        portable + found.removeprefix(found.portable) + local.removeprefix(local.portable)
    )
    vars(both).update(vars(found), portable=portable, outline=digest(found.outline, local.outline))
    both.numbers = np.concatenate([found.numbers, local.numbers])
    return both


def check_model(model: Model) -> None:
    trace_model(model)


def model_fingerprint(model: Model) -> str:
    return trace_model(model).fingerprint


def is_forced(model: Model) -> bool:
    """Whether what happens to a state depends on the time."""
    return trace_model(model).forced


def _checked_rates(model: Model, t: Any, y: jax.Array, p: Params) -> jax.Array:
    returned = model.rhs(t, y, p)
    if returned is None or isinstance(returned, dict):
        raise ModelError(
            f"The model returns {type(returned).__name__}. Return the rates of change as an "
            "array or list, in species order."
        )
    result = jnp.asarray(returned)
    if jnp.iscomplexobj(result):
        raise ModelError("The model returns complex numbers. Split them into two real variables.")
    if result.shape != y.shape and not result.size == 1 == y.size:
        raise ModelError(
            f"The model returns shape {result.shape}, but its {y.size} species "
            f"({', '.join(model.species[:8])}) need shape {y.shape}: one rate for each."
        )
    return result


def _check_positions(traced: Any, model: Model) -> None:
    """JAX reads y[4] of four entries as y[3] without complaint; we do not."""
    known: dict[Any, Any] = {}
    for equation in jaxprs.opened(traced)[0].eqns:
        name = equation.primitive.name
        values = [
            np.asarray(var.val) if jaxprs.is_literal(var) else known.get(var)
            for var in equation.invars
        ]
        if name in _INDEX_ARITHMETIC and all(value is not None for value in values):
            known[equation.outvars[0]] = _INDEX_ARITHMETIC[name](*values)
        elif name == "dynamic_slice" or name.startswith("scatter"):
            shape = equation.invars[0].aval.shape
            starts = values[1:] if name == "dynamic_slice" or len(shape) == 1 else []
            for start, size in zip(starts, shape, strict=False):
                if start is not None and not 0 <= start < size:
                    raise ModelError(
                        f"The model indexes past the end of an array of {size} entries. Positions "
                        f"count from 0, so the last species is y[{len(model.species) - 1}]."
                    )


def _mend(error: Exception) -> str:
    for cause in (error, error.__cause__):
        for kind, mend in _MENDS:
            if isinstance(cause, kind):
                return mend
    message = str(error).partition("\n")[0]
    if "immutable" in message:
        return "assigns into a JAX array. Write y = y.at[i].set(value), or build a list."
    if "positional argument" in message:
        return f"is called with other arguments than it takes: {message}. A model takes (t, y, p)."
    if "broadcast" in message or "shape" in message:
        return f"mixes arrays of different shapes: {message} Check the parameters' lengths."
    return f"raised {type(error).__name__}: {message}"


def _place(error: Exception) -> str:
    """The user's line that failed."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if not str(frame.f_globals.get("__name__")).startswith(_LIBRARIES):
            summary = traceback.FrameSummary(frame.f_code.co_filename, line, "")
            return f"\n  {Path(summary.filename).name}, line {line}: {summary.line}"
    return ""

"""What shows a model, its aux quantities and its starts to be the same when their hashes differ.

A hash changes with the last bit of a constant, which depends on the processor, and with the way
that a version of JAX traces the code. A record, as JSON, lets both be seen through.
"""

import base64
import zlib
from collections.abc import Callable
from functools import cache, partial
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

import sweep
from sweep.grid.grid import GridArray
from sweep.model.model import state_shape
from sweep.running.plan import Plan
from sweep.store.manifest import hash_of

Record = dict[str, Any]

_TRACING_LIBRARIES = ("jax", "equinox", "lineax", "optimistix", "diffrax")
# Processors differ by a few units in the last place, and a power multiplies that.
_ROUNDING = 1e-13
_MOST_NUMBERS = 2**22
# Stores hold values at the probes, so where these lie must never change.
_POINTS, _CANDIDATES, _PROBES, _VALUES_KEPT = 32, 4096, 256, 1024
_NUMBERS_PROBED = 2**18
_STATE_DECADES, _TIME_DECADES = 2.0, (-2.0, 4.0)
_AGREEMENT = 1e-9


class Part(NamedTuple):
    """A function of the user's, or starts that are given as numbers."""

    what: str
    entry: tuple[str, str]  # its section and name in the sweep's identity
    outline: str
    numbers: np.ndarray
    opaque: bool = False
    # Its values around the numbered trajectories.
    probe: Callable[[np.ndarray], np.ndarray] | None = None

    def record(self, trajectories: np.ndarray) -> Record:
        values = self._probed(trajectories)
        endings = self.numbers.view(np.int64).astype("<u2")[:_MOST_NUMBERS]
        return {
            "outline": self.outline,
            "numbers": hash_of(self.numbers),
            "endings": _packed(endings),
            "trajectories": trajectories.tolist(),
            "values": None if values is None else _packed(values.astype("<f8")),
        }

    def is_same_but_for_rounding(self, record: Record) -> bool:
        """The recorded last bits of each number turn one that is close into the very same."""
        endings = _unpacked(record["endings"], "<u2")
        if record["outline"] != self.outline or len(endings) > len(self.numbers):
            return False
        bits = self.numbers.view(np.int64).copy()
        bits[: len(endings)] += (endings - bits[: len(endings)].astype("<u2")).view("<i2")
        original = bits.view(np.float64)
        return hash_of(original) == record["numbers"] and are_close(original, self.numbers)

    def gives_same_values(self, record: Record) -> bool | None:
        """None if there are none to compare."""
        if record["values"] is None:
            return None
        then, now = (
            _unpacked(record["values"], "<f8"),
            self._probed(np.array(record["trajectories"])),
        )
        if now is None or now.shape != then.shape:
            return None if now is None else False
        finite = np.isfinite(then)
        # A value may be what is left of larger terms.
        floor = _ROUNDING * np.median(abs(then[finite])) if finite.any() else 0
        if not np.allclose(now, then, _AGREEMENT, floor, equal_nan=True):
            return False
        return True if then[finite].any() else None

    def _probed(self, trajectories: np.ndarray) -> np.ndarray | None:
        if self.probe is None or not len(trajectories):
            return None
        try:
            values = np.ravel(self.probe(trajectories))
        except Exception:  # whatever a callback raises, at a state that it never meets in the sweep
            return None
        return values[_random().permutation(len(values))[:_VALUES_KEPT]]


def parts_of(plan: Plan) -> list[Part]:
    def traced(what: str, entry: tuple[str, str], found: Any, probe: Any, *given: Any) -> Part:
        numbers = np.concatenate([found.numbers, *given], axis=None)
        return Part(what, entry, found.outline, numbers, found.opaque, partial(probe, plan))

    model, source, entry = "the model's", plan.starts.source, ("initial", "states")
    parts = [traced("The model", (model, "equations"), plan.engine.recipe.fingerprint, _rates)]
    for name, quantity in plan.aux.items():
        what, probe = f"The aux quantity {name!r}", partial(_aux, quantity)
        parts.append(traced(what, (model, f"aux {name}"), quantity.fingerprint, probe))
    if isinstance(source, GridArray):
        outline = str([source.dims, source.data.shape])
        return [*parts, Part("A start", entry, outline, np.ravel(source.data).astype(np.float64))]
    return [*parts, traced("A start", entry, source.fingerprint, _starts, *source.shared[1])]


def record_of(plan: Plan, *, probe_all: bool = True) -> Record:
    """Without `probe_all`, only code that cannot be looked into is evaluated."""
    chosen = _trajectories(plan)
    parts = {
        part.entry[1]: part.record(chosen if probe_all or part.opaque else chosen[:0])
        for part in parts_of(plan)
    }
    return {"versions": tracing_versions(), "parts": parts}


@cache
def tracing_versions() -> dict[str, str]:
    """Those of the libraries on which a trace depends."""
    found = {name: metadata.version(name) for name in _TRACING_LIBRARIES}
    return found | {"ode-sweep": sweep.__version__}


def are_close(a: Any, b: Any) -> bool:
    """Whether floats differ only as those of two processors may."""
    a, b = np.asarray(a), np.asarray(b)
    if a.shape != b.shape or not a.dtype == b.dtype == np.float64:
        return False
    # Two whole numbers, such as long codes, are exact.
    counted = (a != b) & (a == np.rint(a)) & (b == np.rint(b)) & (abs(a) < 2**53)
    return np.allclose(a, b, _ROUNDING, 0, equal_nan=True) and not counted.any()


def _random() -> np.random.RandomState:
    """NumPy promises never to change this stream, unlike that of `default_rng`."""
    return np.random.RandomState(0)


def _trajectories(plan: Plan) -> np.ndarray:
    """Some from all over the sweep."""
    found = plan.usable(_random().randint(0, plan.size, _CANDIDATES, np.int64))
    if not len(found) and plan.skipped < plan.size:
        along = next(plan.grid.scan()).along
        points = np.ravel_multi_index([along[dim] for dim in plan.grid.sizes], plan.shape[:-1])
        found = points * len(plan.starts.labels)
    return np.unique(found[:_POINTS])


def _probes(
    plan: Plan, trajectories: np.ndarray, numbers_each: int, found: Any
) -> tuple[list[np.ndarray], np.ndarray]:
    """Swept values, and states from beside the starts to decades away."""
    values, starts = plan.starts.inputs(plan.grid, trajectories)
    rows = np.arange(np.clip(_NUMBERS_PROBED // numbers_each, 2, _PROBES)) % len(trajectories)
    starts, random = starts[rows], _random()
    largest = abs(starts).max(axis=-1, keepdims=True)
    y = np.where(starts != 0, starts, np.where(largest > 0, largest, 1))
    reach = random.uniform(0, _STATE_DECADES, (len(y), *[1] * (y.ndim - 1)))
    y = y * 10 ** (reach * random.uniform(-1, 1, y.shape))
    # A callback may well refuse a negative number.
    if not plan.model.nonnegative and not found.has_callbacks:
        y = np.where(random.uniform(size=y.shape) < 0.2, -y, y)
    return [each[rows] for each in values], y


def _rates(plan: Plan, trajectories: np.ndarray) -> np.ndarray:
    field, times = plan.field.overall, plan.settings.times
    values, y = _probes(plan, trajectories, field.size, field.traced.fingerprint)
    shares = _random().permutation(len(y)) / len(y)
    t = 10 ** np.interp(shares, (0, 1), _TIME_DECADES) if times is None else shares * times[-1]
    theta = field.packing.pack(plan.fixed, plan.grid.targets, values, len(y))
    # No probe lies on a round time, where rounding would decide a switch.
    return field.rates(theta, y, t * np.pi / 3.15)


def _aux(quantity: Any, plan: Plan, trajectories: np.ndarray) -> np.ndarray:
    shape = state_shape(plan.model, plan.settings.times)
    values, y = _probes(plan, trajectories, int(np.prod(shape)), quantity.fingerprint)
    states = y if plan.settings.times is None else y[:, None]
    return quantity(np.broadcast_to(states, (len(y), *shape)), values)


def _starts(plan: Plan, trajectories: np.ndarray) -> np.ndarray:
    count = len(plan.starts.labels)
    every = np.unique(trajectories // count)[:, None] * count + np.arange(count)
    return plan.starts.inputs(plan.grid, every.ravel())[1]


def _packed(array: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()


def _unpacked(text: str, dtype: str) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype)

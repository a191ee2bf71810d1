"""The period of a model's forcing, and the pieces between its switches in time.

Each piece gets an equal share of a cycle's phase, however short it is. So no pulse is missed, and a
switch stays on the edge of an interval while a parameter moves it.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep.dynamics.periods import forcing_period
from sweep.dynamics.scales import typical_sizes
from sweep.dynamics.vector_field import VectorField
from sweep.errors import ModelError
from sweep.model.model import local_model, rates, state_shape
from sweep.model.params import Params
from sweep.model.pointwise import NUMBERS_PER_CALL, Pointwise
from sweep_kernels import jaxprs
from sweep_kernels.placement import on_host
from sweep_kernels.structure import UNOPTIMISED
from sweep_kernels.switches.sites import Sites
from sweep_kernels.tolerances import uneven

_PROBES, _FIRST_LOOKS, _SECTIONS, _ROUNDS = 5, 256, 32, 9
_MOST_SWITCHES = 2000
# Shares of the period: switches this near are one, and no rate is read nearer to one than this.
_TOGETHER, _BESIDE = 1e-11, 1e-12
_ON_EDGE, _INSIDE = 1e-10, 1e-9  # of a piece, and of a span
_NODES, _JITTER = 8, 1e-3  # of the rough mean, in which no wave may cancel exactly
# Of a rate's range over the period: a change that counts as none. And of the rate itself.
_REPEATS, _ROUNDING = 1e-4, 1e-12
_LATER = (1, 1e3, 1e6, 1e9)  # periods
_MOST_HALVINGS = 2


class Forcing:
    """`theta` gives all parameters from the `values` of those that vary within `spans`.

    Attributes:
        moved_by: Which of those change the period or the time of a switch.
    """

    def __init__(
        self, field: VectorField, theta: Callable[[np.ndarray], np.ndarray], spans: np.ndarray
    ) -> None:
        self._field, self._theta, count = field, theta, len(spans)
        self._known: dict[bytes, np.ndarray] = {}
        self._halvings = 0
        shares = (np.arange(_PROBES)[:, None] + uneven((_PROBES, count)) - 0.5) / _PROBES
        probes = spans[:, 0] + shares * (spans[:, 1] - spans[:, 0])
        self._inside = spans + _INSIDE * np.diff(spans) * [1, -1]
        self._usual = probes[_PROBES // 2]
        # Each parameter is varied alone.
        lines = [np.where(way, probes, self._usual) for way in np.eye(count, dtype=bool)]
        tried = np.concatenate(lines)
        periods = forcing_period(field, theta(tried))
        if not (np.isfinite(periods) & (periods > 0)).all():
            raise _not_periodic("has no period")
        self._state = field.per_entry(typical_sizes(field, theta(tried[:3]), np.zeros(0)))
        self._state = self._state * uneven(self._state.shape)
        self.moved_by = np.ones(count, bool)
        declared = local_model(field.model)._periods.forcing is not None
        for later in _LATER[:1] if declared else _LATER:
            if not all(self._repeats(each, later) for each in tried):
                raise _not_periodic("does not repeat from t = 0 on")
        while self._halvings < _MOST_HALVINGS * (not declared):
            # The square of a sine has half its period.
            if not all(self._repeats(each, 0.5, must_vary=True) for each in tried):
                break
            self._halvings += 1
            self._known.clear()
        self.moved_by = np.array([not _alike([*map(self.edges, line)]) for line in lines])

    def edges(self, values: np.ndarray) -> np.ndarray:
        """Zero, the times of the switches within one period, and the period."""
        values = np.where(self.moved_by, values, self._usual)
        if (key := values.tobytes()) not in self._known:
            edges, inside = self._edges(values), values.clip(*self._inside.T)
            # At the very end of a span, a season may have no length.
            if (inside != values).any() and len(nearby := self._edges(inside)) != len(edges):
                edges = nearby
            self._known[key] = edges
        return self._known[key]

    def pieces(self, values: np.ndarray) -> int:
        return len(self.edges(values)) - 1

    def period(self, values: np.ndarray) -> float:
        return float(self.edges(values)[-1])

    def times(
        self, turns: np.ndarray, values: np.ndarray, pieces: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The time after so many `turns` of the phase, and its derivative.

        A time on a switch belongs to the piece that it ends. All is NaN unless there are `pieces`.
        """
        edges = self.edges(values)
        if len(edges) != pieces + 1:
            return np.nan * turns, np.nan * turns
        piece = (np.ceil(turns * pieces - _ON_EDGE).astype(int) - 1).clip(0)
        start, stop = edges[piece % pieces], edges[piece % pieces + 1]
        times, margin = start + (turns * pieces - piece) * (stop - start), _BESIDE * edges[-1]
        return times.clip(start + margin, stop - margin), pieces * (stop - start)

    def rephase(self, turns: np.ndarray, values: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The turns that fall at the same time of the period when `values` become the `other`."""
        old, new = (edges / edges[-1] for edges in map(self.edges, (values, other)))
        whole, part = np.divmod(turns, 1)
        times = np.interp(part, np.linspace(0, 1, len(old)), old)
        return whole + np.interp(times, new, np.linspace(0, 1, len(new)))

    def quadrature(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of `values`, times in every piece, and their weights in a rough mean."""
        cases, which = np.unique(np.where(self.moved_by, values, 0), axis=0, return_inverse=True)
        rules = [_midpoints(self.edges(each), _NODES) for each in cases]
        table = np.zeros((2, len(cases), max(len(times) for times, _ in rules)))
        for row, rule in enumerate(rules):
            table[:, row, : len(rule[0])] = rule
        return table[0, which], table[1, which]

    def _edges(self, values: np.ndarray) -> np.ndarray:
        theta = self._theta(values[None])
        period = float(forcing_period(self._field, theta)[0]) / 2**self._halvings
        if self._read_modes is None or not 0 < period < np.inf:
            return np.array([0, period])
        grid = np.linspace(_TOGETHER, 1 - _TOGETHER, _FIRST_LOOKS + 1)[None] * period
        for _ in range(_ROUNDS + 1):
            modes = self._read_modes(grid.size, [theta.repeat(grid.size, 0), grid.ravel()])
            found = np.diff(modes.reshape(*grid.shape, -1), axis=1).any(2)
            before, after = grid[:, :-1][found], grid[:, 1:][found]
            if not len(after):
                break
            if len(after) > _MOST_SWITCHES:
                raise ModelError(
                    f"The forcing has more than {_MOST_SWITCHES} switches in a period, which is "
                    "too many for continuation. Write it as a smooth function of t."
                )
            grid = np.linspace(before, after, _SECTIONS + 1, axis=1)
        apart = np.diff(after, prepend=-np.inf) > _TOGETHER * period
        return np.concatenate([[0], after[apart], [period]])

    @cached_property
    def _read_modes(self) -> Pointwise | None:
        """The modes of the switches that read only the time, if there are any."""
        field, model = self._field, self._field.model
        ones = np.ones(state_shape(model))

        def sites(t: Any, p: Params) -> Sites:
            return Sites(jaxprs.trace(lambda y, t, p: rates(model, t, y, p), ones, t, p), False)

        def modes(_: Any, row: jax.Array, t: jax.Array) -> jax.Array:
            p = Params(field.packing.unpack(row))
            _, *readings = sites(t, p).evaluate(t, jnp.asarray(ones), p, None, None)
            return jnp.concatenate([each.modes for each in readings])

        with on_host():
            if not sites(np.float64(0), Params(model.params)):
                return None
        name = f"modes of {field.traced.fingerprint} {field.labels}"
        shapes = [(len(field.labels),), ()]
        return Pointwise(modes, np.zeros(0), shapes, NUMBERS_PER_CALL // 128, name, UNOPTIMISED)

    def _rates(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        theta, y = self._theta(values[None]), self._state[None]
        return self._field.rates(theta.repeat(len(times), 0), y.repeat(len(times), 0), times)

    def _repeats(self, values: np.ndarray, periods: float, must_vary: bool = False) -> bool:
        edges = self.edges(values)
        times, weights = _midpoints(edges, 2 * _NODES)
        now, later = (self._rates(values, times + shift * edges[-1]) for shift in (0, periods))
        # A late clock is too coarse to hit a very short piece.
        legible = weights > _ROUNDING * periods / _NODES
        swing = np.ptp(now, axis=0)
        differs = np.abs(later - now) > _REPEATS * swing + _ROUNDING * np.abs(now)
        return not differs[legible].any() and bool(swing.any() or not must_vary)


def _midpoints(edges: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """About so many times, with at least one in each piece, and their shares of the period."""
    widths = np.diff(edges)
    counts = np.ceil(np.nan_to_num(nodes * widths / edges[-1], nan=1)).astype(int).clip(1)
    parts = np.repeat(widths / counts, counts)
    return np.cumsum(parts) - parts * (0.5 + _JITTER * uneven(parts.shape)), parts / edges[-1]


def _alike(edges: list[np.ndarray]) -> bool:
    first = edges[0]
    return all(
        len(each) == len(first) and (np.abs(each - first) <= _BESIDE / 10 * first[-1]).all()
        for each in edges
    )


def _not_periodic(why: str) -> ModelError:
    return ModelError(
        f"The model depends on t, and its forcing {why}, so it has neither equilibria nor cycles "
        "to follow. If it does repeat, give the model its forcing_period. If it is switched off, "
        "take it out of the equations. Otherwise use sweep.run."
    )

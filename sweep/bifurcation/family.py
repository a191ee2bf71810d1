"""What is known of a model before any branch is followed: its scales and its structure."""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components

from sweep.bifurcation.equations import Equations, Linearisation
from sweep.bifurcation.matrices import Matrix, joined
from sweep.bifurcation.tolerances import CLEAR_OF_ZERO, TINY
from sweep.dynamics.periods import find_turns
from sweep.dynamics.structure import common_laws, find_structure
from sweep.dynamics.tolerances import SAME_TOTAL
from sweep_kernels.conservation import pull
from sweep_kernels.stability import loop_rates

_PROBES = 12
_WIDE_RATIO = 30.0
_FIRST_CEILING = 1e12  # times a species' size, until equilibria show how large it gets
_WHOLE_TURN = 1e-9  # how nearly an angle's period must go into 2π
_UNIFORM = 1e-12  # the difference between cells, in the rates of a model with no gradient
_PATTERNED = 1e-7  # and in a state with a pattern, as a share of the scale
_GROWTH_IN_A_CELL, _WASHED_OUT = 0.25, 1e6  # times the rate at which a cell is left


class Family:
    """A model's equations over a box of parameter values.

    Attributes:
        scale: A small typical size of each species. Changes are judged against it plus the
            species' own size, so the units of the model do not matter.
        ceiling: The size of each species beyond which a branch has gone to infinity.
        laws: Rows `c` such that `c @ y` never changes, and `totals` their values.
        counters: Which variables feed nothing and are fixed by no total. They are left out.
        angles: Which variables the rates repeat in every 2π.
    """

    def __init__(self, equations: Equations, size: np.ndarray) -> None:
        self.equations, self.work, self.forcing = equations, equations.work, equations.forcing
        self.spans = spans = equations.spans
        self.nonnegative = equations.model.nonnegative
        self.field = equations.field
        self.count, self.cells = self.field.species, self.field.cells
        self.scale, self.ceiling = size, _FIRST_CEILING * size
        random = np.random.default_rng(0)
        self._probes = size * np.exp(random.normal(size=(_PROBES, self.cells, self.count)))
        self._probe_values = self.values_at(random.random((_PROBES, len(spans))))
        self._probe_values = np.clip(self._probe_values, *spans.T)
        if not self.nonnegative:
            self._probes[_PROBES // 2 :] *= random.choice([-1, 1], (_PROBES // 2, 1, self.count))
        self._communities: dict[bytes, Community] = {}
        theta = equations.theta(self._probe_values)
        turns = find_turns(self.field, theta, np.zeros(self.count, bool))
        in_a_circle = 2 * np.pi / np.where(turns > 0, turns, np.nan)
        whole = np.isclose(in_a_circle, in_a_circle.round(), rtol=_WHOLE_TURN, atol=0)
        self.angles = whole & (not self.nonnegative)
        self.counters, self.laws = self._find_counters_and_laws(theta)
        self.totals = np.zeros(len(self.laws))

    @property
    def logarithmic(self) -> np.ndarray:
        """Which parameters span so many decades that their relative changes matter."""
        low, high = np.sort(np.abs(self.spans), axis=1).T
        return (np.prod(np.sign(self.spans), axis=1) > 0) & (high > _WIDE_RATIO * low)

    def values_at(self, fractions: np.ndarray) -> np.ndarray:
        """Parameter values part of the way through the spans; every other row by decades."""
        low, high = self.spans.T
        values = low + fractions * (high - low)
        for index in np.flatnonzero(self.logarithmic):
            values[::2, index] = low[index] * (high[index] / low[index]) ** fractions[::2, index]
        return values

    def parameter_sizes(self, values: np.ndarray) -> np.ndarray:
        """The change in each parameter that counts as large at `values`."""
        if not self._any_logarithmic:
            return self._widths
        by_decades = np.abs(values) * np.log(self._widths / np.abs(self.spans).min(1).clip(TINY))
        return np.where(self.logarithmic, np.minimum(self._widths, by_decades), self._widths)

    def hold(self, laws: np.ndarray) -> None:
        """Keep to these totals instead."""
        self.laws, self.totals = laws, np.zeros(len(laws))
        self._communities.clear()

    def community(self, present: np.ndarray | np.bool_) -> "Community":
        """The smallest community that holds `present` and that nothing else flows into."""
        present = (np.asarray(present, bool) | (not self.nonnegative)) & ~self.counters
        key = present.tobytes()
        if key not in self._communities:
            supplied = self.supplied(present)
            self._communities[key] = (
                self.community(present | supplied) if supplied.any() else Community(self, present)
            )
        return self._communities[key]

    def supplied(self, present: np.ndarray) -> np.ndarray:
        """Which of the species outside `present` do not stay at zero."""
        if (present | self.counters).all():
            return np.zeros_like(present)
        f = self.probe(present).rates
        defined = np.isfinite(self.probe(np.ones_like(present)).rates)
        return ~present & ~self.counters & ((f != 0) & (defined | ~defined.any(0))).any((0, 1))

    def probe(self, present: np.ndarray) -> Linearisation:
        """The equations at a few arbitrary states that hold only the species in `present`."""
        return self.equations.linearise(self._probes * present, self._probe_values)

    @cached_property
    def rings(self) -> list[np.ndarray]:
        """The `shifts` of the transport along which the model has no gradient."""
        transport, found = self.equations.transport, []
        for shift in [] if transport is None else transport.shifts:
            at, moved = (
                self.equations.linearise(y, self._probe_values)
                for y in (self._probes, self._probes[:, shift])
            )
            if all(
                not (abs(b - a[:, shift]) > _UNIFORM * abs(a).max(1, keepdims=True)).any()
                for a, b in ((at.rates, moved.rates), (at.blocks, moved.blocks))
            ):
                found.append(shift)
        return found

    def can_slide(self, state: np.ndarray, least: np.ndarray | float = 0) -> bool:
        """Whether `state` is a pattern on a ring with no gradient, and so is not isolated."""
        least = np.maximum(least, _PATTERNED * self.scale)
        return any((abs(state[shift] - state) > least).any() for shift in self.rings)

    @cached_property
    def is_directed(self) -> bool:
        """Whether any species moves more readily one way than back."""
        if self.cells == 1:
            return False
        coupling = self.probe(np.ones(self.count, bool)).coupling
        targets, sources = self.equations.links
        there, back = np.lexsort((targets, sources)), np.lexsort((sources, targets))
        mutual = (targets[there] == sources[back]).all() and (sources[there] == targets[back]).all()
        return not (mutual and np.allclose(coupling[:, there], coupling[:, back], atol=0))

    def stays_empty(self, state: np.ndarray) -> np.ndarray:
        """Where each column of `state` is all but zero, and no link leads from where it is not."""
        (targets, sources), before = self.equations.links, None
        reached = np.abs(state) > CLEAR_OF_ZERO * np.abs(state).max(0)
        while before is None or (reached != before).any():
            before = reached.copy()
            np.logical_or.at(reached, targets, before[sources])
        return ~reached

    def is_fast(self, values: np.ndarray) -> np.ndarray:
        """In which cells each species flows too fast for its transport to be linear."""
        transport, fast = self.equations.transport, np.zeros((self.cells, self.count), bool)
        if transport is not None and not transport.is_linear:
            # Only the scheme for a fast flow has negative coupling, as it has at any even state.
            (coupling,) = self.equations.linearise(0.0 * fast[None], values[None]).coupling
            np.logical_or.at(fast, transport.links[0], coupling < 0)
        return fast

    def is_too_coarse(self, state: np.ndarray, values: np.ndarray) -> bool:
        """Whether what a fast flow carries can grow much while it crosses one cell.

        Single cells then hold or lose a species, at special points that belong to the mesh alone.
        """
        if not (fast := self.is_fast(values)).any():
            return False
        states = np.array([state, state * ~fast.any(0), 0 * state])
        at = self.equations.linearise(states, np.tile(values, (3, 1)))

        def grows(share: float) -> np.ndarray:
            loss = np.where(fast, share, 1) * at.loss[-1]
            blocks = np.nan_to_num(at.blocks[:2]) - loss[..., None] * np.eye(self.count)
            return np.linalg.eigvals(blocks).real.max(-1) > 0

        return bool((grows(_GROWTH_IN_A_CELL) & ~grows(_WASHED_OUT)).any())

    @cached_property
    def _widths(self) -> np.ndarray:
        return self.spans[:, 1] - self.spans[:, 0]

    @cached_property
    def _any_logarithmic(self) -> bool:
        return bool(self.logarithmic.any())

    @cached_property
    def typical_rate(self) -> float:
        """Among other things, how fast a total is drawn to its value."""
        rates = loop_rates(self.probe(np.ones(self.count, bool)).blocks)
        rates = rates[np.isfinite(rates) & (rates > 0)]
        return float(np.quantile(rates, 0.25)) if len(rates) else 1.0

    def _find_counters_and_laws(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counters = find_structure(self.field, theta, None).counters.copy()
        if self.cells > 1:
            return counters, np.zeros((0, self.count))
        laws = common_laws(self.field, theta, self.scale, ~counters)
        for index in np.flatnonzero(counters):
            # The product of a reaction feeds nothing either, but the total says how much there is.
            among = ~counters | (np.arange(self.count) == index)
            if len(more := common_laws(self.field, theta, self.scale, among)) > len(laws):
                counters[index], laws = False, more
        return counters, laws


class Community:
    """The equations of some species, with the others held at exactly zero.

    A general model has one community, of all its variables. A conserved total is held at its
    value by a term that pulls towards it, and that vanishes wherever the total is right.
    """

    def __init__(self, family: Family, present: np.ndarray) -> None:
        self.family, self.present = family, present
        self.members = np.flatnonzero(present)
        self.size = family.cells * len(self.members)
        self.laws = family.laws[:, self.members]
        self._units = family.scale[self.members]
        self._pull = pull(self.laws, self._units)
        acting = (self.laws * self._units)[self.laws.any(1)]
        acting /= np.abs(acting).max(1, keepdims=True, initial=0)
        self._free = null_space(acting) if len(acting) else None
        # How many directions the totals fix.
        self.held = 0 if self._free is None else self.size - self._free.shape[1]

    @cached_property
    def invaders(self) -> list[np.ndarray]:
        """The absent species, in groups that can only invade together, such as life stages."""
        absent = np.flatnonzero(~self.present & ~self.family.counters)
        if not len(absent):
            return []
        linked = (self.family.probe(self.present).blocks != 0).any((0, 1))
        count, labels = connected_components(linked[np.ix_(absent, absent)], connection="strong")
        return [absent[labels == label] for label in range(count)]

    @cached_property
    def harvested(self) -> np.ndarray:
        """Which members are still taken away where their density is zero."""
        others = self.present & ~np.eye(self.family.count, dtype=bool)
        return np.array(
            [(self.family.probe(others[i]).rates[..., i] < 0).any() for i in self.members]
        )

    def embed(self, y: np.ndarray) -> np.ndarray:
        """Flat states of the members as full ones, of shape (..., cells, species)."""
        shape = (*y.shape[:-1], self.family.cells)
        full = np.zeros((*shape, self.family.count), y.dtype)
        full[..., self.members] = y.reshape(*shape, len(self.members))
        return full

    def restrict(self, full: np.ndarray) -> np.ndarray:
        """The inverse of `embed`."""
        return full[..., self.members].reshape(*full.shape[:-2], self.size)

    def sizes(self, y: np.ndarray) -> np.ndarray:
        """The change in each entry of the flat states `y` that counts as large."""
        family, shape = self.family, (*y.shape[:-1], self.family.cells, len(self.members))
        if family.cells == 1:
            return np.where(family.angles[self.members], np.pi, family.scale[self.members] + abs(y))
        sizes = family.scale[self.members] + np.abs(y).reshape(shape).max(-2, keepdims=True)
        return np.broadcast_to(sizes * family.cells**0.5, shape).reshape(y.shape)

    def linearise(
        self,
        y: np.ndarray,
        values: np.ndarray,
        times: np.ndarray | None = None,
        units: np.ndarray | None = None,
    ) -> Linearisation:
        """At flat states `y`, of shape (N, size). The result covers every species.

        With `units` for each state, the pull towards a total spares those members that are rare.
        """
        at = self.family.equations.linearise(self.embed(y), values, times)
        if not self.held:
            return at
        members, rate, towards = self.members, self.family.typical_rate, self._pull
        if units is not None and np.isfinite(units).all():
            towards = pull(self.laws, np.abs(units))
        across = towards @ self.laws
        f, blocks, by_parameter = (each.copy()[:, 0] for each in at[:3])
        excess = y @ self.laws.T - self.family.totals
        f[:, members] -= (across @ f[:, members, None] + rate * towards @ excess[..., None])[..., 0]
        among = (..., members[:, None], members)
        blocks[among] -= across @ blocks[among] + rate * across
        by_parameter[:, members] -= across @ by_parameter[:, members]
        return at._replace(
            rates=f[:, None], blocks=blocks[:, None], by_parameter=by_parameter[:, None]
        )

    def within_totals(self, jacobian: np.ndarray) -> np.ndarray:
        """The members' Jacobian on the directions that keep every total."""
        if self._free is None:
            return jacobian
        return self._free.T @ (jacobian * self._units / self._units[:, None]) @ self._free

    def assemble(self, at: Linearisation, row: int = 0) -> tuple[np.ndarray, Matrix, np.ndarray]:
        """At one of the states: the members' rates, Jacobian, and derivatives by the parameters."""
        by_parameter = at.by_parameter[row][:, self.members]
        return (
            self.restrict(at.rates[row]),
            self.family.equations.jacobian(at, self.members, row),
            by_parameter.reshape(self.size, by_parameter.shape[-1]),
        )

    def derivatives(self, at: Linearisation, row: int = 0) -> tuple[np.ndarray, Matrix]:
        """The same, with the Jacobian and the derivatives by the parameters side by side."""
        rates, *parts = self.assemble(at, row)
        if isinstance(parts[0], np.ndarray):
            return rates, np.concatenate(parts, axis=1)
        return rates, joined([parts])

    def has_totals(self, y: np.ndarray) -> np.ndarray:
        """Whether the flat states `y` have the conserved totals."""
        error = np.abs(y @ self.laws.T - self.family.totals) if len(self.laws) else y[..., :0]
        return (error <= SAME_TOTAL * (np.abs(self.family.laws) @ self.family.scale)).all(-1)

"""What is known of a model before any branch is followed: its scales and its structure."""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space, qr
from scipy.sparse.csgraph import connected_components

from sweep.bifurcation.equations import Equations, Linearisation

_PROBES = 12
_WIDE_RATIO = 30.0


class Family:
    """A model's equations over a box of parameter values.

    Attributes:
        spans: The ends of each parameter's range, shape (parameters, 2).
        scale: A small typical size of each species. Changes are judged against it plus the
            species' own size, so the units of the model do not matter.
        ceiling: The size of each species beyond which a branch has gone to infinity.
        laws: Rows `c` such that `c @ y` never changes, and `totals` their values.
        angles: Which variables the rates repeat in every 2π.
    """

    def __init__(self, equations: Equations, spans: np.ndarray, size: np.ndarray) -> None:
        self.equations, self.spans = equations, spans
        self.nonnegative = equations.model.nonnegative
        self.count, self.cells = equations.count, equations.cells
        self.scale, self.ceiling = size, 1e12 * size
        random = np.random.default_rng(0)
        self._probes = size * np.exp(random.normal(size=(_PROBES, self.cells, self.count)))
        self._probe_values = self.values_at(random.random((_PROBES, len(spans))))
        self._probe_values = np.clip(self._probe_values, *spans.T)
        if not self.nonnegative:
            self._probes[_PROBES // 2 :] *= random.choice([-1, 1], (_PROBES // 2, 1, self.count))
        self._communities: dict[bytes, Community] = {}
        self.angles = self._find_angles()
        self.laws = self._find_laws()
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
        by_decades = np.abs(values) * np.log(self._widths / np.abs(self.spans).min(1).clip(1e-300))
        return np.where(self.logarithmic, np.minimum(self._widths, by_decades), self._widths)

    def community(self, present: np.ndarray | np.bool_) -> "Community":
        """The smallest community that holds `present` and that nothing else flows into."""
        present = np.asarray(present, bool) | (not self.nonnegative)
        key = present.tobytes()
        if key not in self._communities:
            supplied = self.supplied(present)
            self._communities[key] = (
                self.community(present | supplied) if supplied.any() else Community(self, present)
            )
        return self._communities[key]

    def supplied(self, present: np.ndarray) -> np.ndarray:
        """Which of the species outside `present` do not stay at zero."""
        if present.all():
            return ~present
        f = self.probe(present).rates
        defined = np.isfinite(self.probe(np.ones_like(present)).rates)
        return ~present & ((f != 0) & (defined | ~defined.any(0))).any((0, 1))

    def probe(self, present: np.ndarray) -> Linearisation:
        """The equations at a few arbitrary states that hold only the species in `present`."""
        return self.equations.linearise(self._probes * present, self._probe_values)

    @cached_property
    def is_uniform_ring(self) -> bool:
        space = self.equations.model.space
        if space is None or not space.mesh.periodic:
            return False
        level = np.repeat(self._probes[:, :1], self.cells, axis=1)
        blocks = self.equations.linearise(level, self._probe_values).blocks
        return np.allclose(blocks, blocks[:, :1], rtol=1e-12, atol=0, equal_nan=True)

    def can_slide(self, state: np.ndarray) -> bool:
        """Whether `state` is a pattern on a ring with no gradient, and so is not isolated."""
        return self.is_uniform_ring and bool((np.ptp(state, axis=0) > 1e-7 * self.scale).any())

    @cached_property
    def _widths(self) -> np.ndarray:
        return self.spans[:, 1] - self.spans[:, 0]

    @cached_property
    def _any_logarithmic(self) -> bool:
        return bool(self.logarithmic.any())

    def _find_angles(self) -> np.ndarray:
        angles = np.zeros(self.count, bool)
        if self.nonnegative or self.cells > 1:
            return angles
        states = self._probes / self.scale
        here = self.equations.linearise(states, self._probe_values).rates
        for index, turn in enumerate(2 * np.pi * np.eye(self.count)):
            part, whole = (
                np.abs(self.equations.linearise(each, self._probe_values).rates - here).max((0, 1))
                for each in (states + 0.37 * turn, states + turn)
            )
            matters = (part > 1e-6 * np.abs(here).max((0, 1))).any()
            angles[index] = matters and (whole <= 1e-9 * part).all()
        return angles

    def _find_laws(self) -> np.ndarray:
        at = self.probe(np.ones(self.count, bool))
        flows = np.concatenate([at.rates[..., None], at.blocks], axis=-1)
        flows = np.moveaxis(flows, -2, -1).reshape(-1, self.count)
        flows = flows[np.isfinite(flows).all(1) & flows.any(1)]
        if self.cells > 1 or len(flows) < self.count:
            return np.zeros((0, self.count))
        sizes = np.abs(flows).max(0)
        sizes[sizes == 0] = 1
        flows = flows / sizes
        laws = null_space(flows / np.abs(flows).max(1, keepdims=True), rcond=1e-13).T
        if not len(laws):
            return laws
        # In echelon form the laws are the sums that a person would write down.
        pivots = qr(laws, pivoting=True)[2][: len(laws)]
        laws = np.linalg.solve(laws[:, pivots], laws)
        laws = np.where(np.abs(laws) < 1e-10, 0, laws) / sizes
        return laws / np.take_along_axis(laws, np.abs(laws).argmax(1)[:, None], 1)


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
        self._pull = np.linalg.pinv(self.laws)
        self.free_directions = null_space(self.laws) if self.laws.any() else None

    @cached_property
    def invaders(self) -> list[np.ndarray]:
        """The absent species, in groups that can only invade together, such as life stages."""
        absent = np.flatnonzero(~self.present)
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

    def linearise(self, y: np.ndarray, values: np.ndarray) -> Linearisation:
        """At flat states `y`, of shape (N, size). The result covers every species."""
        at = self.family.equations.linearise(self.embed(y), values)
        if self.free_directions is None:
            return at
        f, blocks = at.rates.copy(), at.blocks.copy()
        f[:, 0, self.members] -= (y @ self.laws.T - self.family.totals) @ self._pull.T
        blocks[..., self.members[:, None], self.members] -= self._pull @ self.laws
        return at._replace(rates=f, blocks=blocks)

    def assemble(self, at: Linearisation) -> tuple[np.ndarray, np.ndarray]:
        """The members' rates, (N, size), and derivatives, (N, size, size + parameters)."""
        by_parameter = at.by_parameter[:, :, self.members]
        by_parameter = by_parameter.reshape(len(at.rates), self.size, by_parameter.shape[-1])
        jacobian = self.family.equations.jacobian(at, self.members)
        return self.restrict(at.rates), np.concatenate([jacobian, by_parameter], axis=-1)

    def has_totals(self, y: np.ndarray) -> np.ndarray:
        """Whether the flat states `y` have the conserved totals."""
        error = np.abs(y @ self.laws.T - self.family.totals) if len(self.laws) else y[..., :0]
        return (error <= 1e-7 * (np.abs(self.family.laws) @ self.family.scale)).all(-1)

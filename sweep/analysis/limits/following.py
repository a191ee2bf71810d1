"""Follow attractors along the gradient until they end, and say how each one ends."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweep.analysis.core.attractor_search import kicked
from sweep.analysis.core.growth import growth_rates
from sweep.analysis.core.outcomes import Outcomes, community, settle
from sweep.analysis.limits.brackets import INSIDE, OUTSIDE, UNDECIDED, narrow
from sweep.analysis.limits.gradient import Edge, Gradient
from sweep.dynamics.presence import Presence
from sweep.dynamics.tolerances import NEGLIGIBLE, RARE, RESIDUAL
from sweep_kernels.outcomes import Outcome, Stability
from sweep_kernels.stability import verdict

_ROUNDING = 1e-12  # of the Jacobian's size: the zero eigenvalue of a line of equilibria
_VANISHED = 1e-4  # of its size where the following began
# A search ends where an invader grows by one error, and a second run may fall just short of that.
_INVADES_AGAIN = 0.5
_NEWTON_ERROR = 100  # resolutions
# Of the fastest rate, which is that of transport: how far Newton's method overruns a branch's end.
_OVERRUN = 10 * RESIDUAL
_SIMULATED_RTOL = 1e-9
_SIMULATED_ERROR = 1e-6  # of the span: a slow passage looks like an attractor
_ITERATIONS = 10  # a step that needs more is tried again from nearer


class Leg(NamedTuple):
    """An attractor (one row) at `start`, to be followed as far as `target`."""

    attractor: Outcomes
    start: float
    target: float


def follow(gradient: Gradient, legs: Sequence[Leg]) -> list[Outcomes | Edge | None]:
    """For each leg: the attractor at its target, or its end on the way, or None if undecided.

    An attractor goes on for as long as it leads to one with the same species.
    """
    results: list[Outcomes | Edge | None] = [None] * len(legs)
    simulated = dict(enumerate(legs))
    steady = [i for i, leg in enumerate(legs) if leg.attractor.steady[0]]
    if steady and not gradient.scanned.field.forced:
        found = _Equilibria(gradient, [legs[i] for i in steady]).follow()
        for index, result in zip(steady, found, strict=True):
            results[index] = result
            if isinstance(result, Edge) and result.kind == "hopf":
                # A cycle may carry the same species further.
                simulated[index] = Leg(result.attractor, result.value, legs[index].target)
            elif result is not None:
                del simulated[index]
    if simulated:
        found = _Orbits(gradient, list(simulated.values())).follow()
        for index, result in zip(simulated, found, strict=True):
            stuck = isinstance(result, Edge) and result.attractor.steady[0]
            if not (stuck and results[index] is not None):
                results[index] = result
    return results


class _Follower:
    cuts = 1

    def __init__(self, gradient: Gradient, legs: Sequence[Leg]) -> None:
        self.gradient, self.sites, self.field = gradient, gradient.scanned, gradient.scanned.field
        self.first = Outcomes.joined([leg.attractor for leg in legs])
        self.last = [leg.attractor for leg in legs]
        self.start, self.target = np.array([(leg.start, leg.target) for leg in legs]).T
        self.holds = community(self.sites, self.first)
        self.residents = community(self.sites, self.first, Presence())
        self.absent = ~self.residents & ~self.sites.structure.counters

    def follow(self) -> list[Outcomes | Edge | None]:
        ends = narrow(self._judge, self.start, self.target, self.gradient.resolution, self.cuts)
        results: list[Outcomes | Edge | None] = []
        for index, (inside, outside) in enumerate(zip(*ends, strict=True)):
            if np.isnan(outside):
                results.append(self.last[index] if inside == self.target[index] else None)
                continue
            kind, error = self._ending(index, inside, outside)
            value, error = (inside + outside) / 2, error + abs(outside - inside) / 2
            direction = int(np.sign(self.target[index] - self.start[index]))
            results.append(Edge(value, error, kind, self.last[index], direction))
        return results

    def _judge(
        self, index: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, Callable[[int, int], None]]:
        verdicts, outcomes = self._try(index, values)
        return verdicts, lambda leg, row: self.last.__setitem__(leg, outcomes[[row]])

    def _states(self, index: np.ndarray) -> np.ndarray:
        return np.vstack([self.last[leg].state for leg in index])

    def _same_species(self, index: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        return (community(self.sites, outcomes) == self.holds[index]).all(axis=1)

    def _try(self, index: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, Outcomes]:
        raise NotImplementedError

    def _ending(self, index: int, inside: float, outside: float) -> tuple[str, float]:
        raise NotImplementedError


class _Equilibria(_Follower):
    """Steady states, by Newton's method and eigenvalues: exact however slow the dynamics."""

    def follow(self) -> list[Outcomes | Edge | None]:
        # A state that Newton's method cannot confirm where it was found is left to simulation.
        sites = self.gradient.at(self.start)
        confirmed = sites.equilibria(self.first.state, self.gradient.scale).converged
        counters = self.sites.structure.counters.sum() * (self.field.cells == 1)
        held = sites.jacobians(self.first.state)[1]
        self.conserved = np.maximum(self.first.zero_modes - counters - held, 0)
        self.target = np.where(confirmed, self.target, self.start)
        return [each if ok else None for each, ok in zip(super().follow(), confirmed, strict=True)]

    def _try(self, index: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, Outcomes]:
        y, good = self._solve(index, values)
        outcomes = Outcomes.at_rest(y)
        good &= self._same_species(index, outcomes)
        within, across, size = self._leading(index[good], values[good], y[good])
        slack = np.where(self.first.neutral[index[good]], _ROUNDING * size, 0)
        verdicts = np.array([verdict(within.real, slack), verdict(across.real, NEGLIGIBLE)])
        unknown = np.zeros(len(y), bool)  # a search among the eigenvalues has failed
        unknown[good] = np.isnan(within + across) & np.isfinite(size)
        good[good] = ((verdicts == Stability.stable) | (verdicts == Stability.neutral)).all(axis=0)
        first = self.first[index]
        outcomes = replace(
            outcomes,
            stability=first.stability,
            within_totals=first.within_totals,
            zero_modes=first.zero_modes,
        )
        return np.select([good, unknown], [INSIDE, UNDECIDED], OUTSIDE), outcomes

    def _solve(self, index: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sites = self.gradient.at(values)
        return sites.equilibria(self._states(index), self.gradient.scale, _ITERATIONS)[:2]

    def _leading(
        self, index: np.ndarray, values: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The leading eigenvalues among the residents and among the absent, and a scale."""
        jacobians, held = self.gradient.at(values).jacobians(y)
        zeros = held + self.conserved[index] + self.sites.rings.sliding(self.field.by_cell(y))
        within = jacobians.leading(self.residents[index], zeros)
        size = jacobians.loop_rates().max(axis=(1, 2))
        return within, jacobians.leading(self.absent[index]), size

    def _ending(self, index: int, inside: float, outside: float) -> tuple[str, float]:
        error = _NEWTON_ERROR * self.gradient.resolution
        first, last = self.first.state[[index]], self.last[index].state
        vanished = self.field.per_species(last) < _VANISHED * self.field.per_species(first)
        if (vanished & self.residents[index]).any():
            return "invasion", error + self._overrun(index, inside)
        rows, beyond = np.array([index]), outside + np.sign(outside - inside) * 100 * error
        y, exists = self._solve(rows, np.array([beyond]))
        values = np.array([self.start[index], inside, beyond])
        states = np.vstack([first, last, y if exists[0] else last])
        within, across, size = self._leading(rows.repeat(3), values, states)

        def reached_zero(rates: np.ndarray) -> bool:
            near = 100 * _VANISHED * abs(rates[0].real) + 1e-9 * size[1]
            return bool(np.isfinite(rates[1]) and abs(rates[1].real) <= near)

        if exists[0] and not self._same_species(rows, Outcomes.at_rest(y))[0]:
            return "threshold", error
        if reached_zero(across) and across[2].real > across[1].real:
            return "invasion", error
        if not reached_zero(within):
            return "jump", error
        if abs(within[1].imag) > _VANISHED**2 * size[1] + 100 * abs(within[1].real):
            return "hopf", error
        return "degenerate" if exists[0] and within[2].real > 0 else "fold", error

    def _overrun(self, index: int, end: float) -> float:
        """How far a vanishing species may seem to live on. On a fine mesh, that is not nothing."""
        if self.field.cells == 1:
            return 0.0
        rows = np.array([index])
        within, _, size = self._leading(rows, self.start[rows], self.first.state[rows])
        doubt = _OVERRUN * size[0]
        return abs(end - self.start[index]) * doubt / np.fmax(abs(within[0].real), doubt)


class _Orbits(_Follower):
    """Any attractor, by simulation from its last state, and the growth of the absent on it."""

    cuts = 5

    def _try(self, index: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, Outcomes]:
        outcomes, excess = self._settle(index, values)
        same = outcomes.attracting & self._same_species(index, outcomes)
        gone = (outcomes.attracting & ~same) | (outcomes.outcome == Outcome.diverged)
        verdicts = np.select(
            [same & (excess < -1), gone | (excess > 1)], [INSIDE, OUTSIDE], UNDECIDED
        )
        return verdicts, outcomes

    def _settle(self, index: np.ndarray, values: np.ndarray) -> tuple[Outcomes, np.ndarray]:
        """The outcomes, and the highest growth rate of an absent species in units of its error."""
        sites, starts = self.gradient.at(values), self._states(index)
        resting = np.array([self.last[leg].steady[0] for leg in index])
        starts[resting] = kicked(starts[resting])
        # A resident may be able to live in a part of the space that it has not reached.
        starts += (starts == 0) * RARE * self.field.per_entry(self.field.per_species(starts))
        starts = sites.totals.imposed(self.field, np.nan_to_num(starts))
        rtol = min(_SIMULATED_RTOL, sites.options.get("rtol", 1))
        outcomes = settle(sites, starts, self.absent[index], rtol=rtol)
        same = outcomes.attracting & self._same_species(index, outcomes)
        row, invader = (self.absent[index] & same[:, None]).nonzero()
        excess = np.full(len(index), -np.inf)
        with np.errstate(all="ignore"):
            np.maximum.at(excess, row, np.divide(*growth_rates(sites[row], outcomes[row], invader)))
        return outcomes, excess

    def _ending(self, index: int, inside: float, outside: float) -> tuple[str, float]:
        outcomes, excess = self._settle(np.array([index]), np.array([outside]))
        if excess[0] > _INVADES_AGAIN:
            return "invasion", _NEWTON_ERROR * self.gradient.resolution
        lost = (
            community(self.sites, outcomes, Presence()) != self.residents[index]
        ).any() or not outcomes.attracting[0]
        return (
            "jump" if lost or not self.sites.presence else "threshold",
            _SIMULATED_ERROR * self.gradient.width,
        )

"""Run starts at their points, and accept nothing that has not been put to the test there."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.analysis.core.outcomes import Outcomes, community
from sweep.analysis.core.sites import Sites
from sweep.analysis.mapping import findings
from sweep.analysis.mapping.findings import Findings, family_keys, species_keys
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.starts import Starts, kicked
from sweep.model.model import state_shape
from sweep.running.thread_pool import ThreadPool
from sweep.store.layout import blank
from sweep_kernels.outcomes import Motion, Outcome, Stability
from sweep_kernels.tolerances import FAINT


class Tried(NamedTuple):
    """What became of each start. Only the `settled` rows of `found` are findings."""

    starts: Starts
    found: Findings
    settled: np.ndarray


@dataclass
class Trials:
    search: Search
    sites: Sites
    pool: ThreadPool
    is_slow: bool = False  # so that even a few trajectories are worth sharing among threads

    def run(self, starts: Starts, patient: bool = False) -> Tried:
        """A start that cannot make up its point's totals is dropped."""
        starts = self._on_totals(starts)
        if not len(starts.point):
            return Tried(starts, self.nothing(), np.zeros(0, bool))
        results = self._solve(starts, patient)
        found, settled = self._judged(starts, results, patient)
        if len(rows := self._untested(starts, found, settled)):
            state = np.where(settled[rows, None], found.state[rows], starts.state[rows])
            again = Starts.of(starts.point[rows], kicked(self.search, state), hits=1)
            for name, column in self._solve(self._on_totals(again), patient).items():
                results[name][rows] = column
            found, settled = self._judged(starts, results, patient)
        return Tried(starts, found, settled)

    def nothing(self) -> Findings:
        """An empty table."""
        results = blank({name: column for name, (_, column) in self.search.columns.items()}, 0)
        results |= {name: np.zeros((0, self.search.field.size)) for name in findings.RANGES}
        results["own_slopes"] = np.zeros((0, self.search.field.species))
        return self._judged(Starts.of(np.zeros(0, np.int64), results["state"]), results, False)[0]

    def _on_totals(self, starts: Starts) -> Starts:
        if not self.sites.totals:
            return starts
        field, totals = self.search.field, self.sites.totals[starts.point]
        moved = totals.imposed(field, starts.state, self.search.box.scale)
        starts = starts._replace(state=np.where(starts.own[:, None], starts.state, moved))
        return starts.picked(totals.are_met(field, moved) | starts.own | (starts.hits > 0))

    def _solve(self, starts: Starts, patient: bool) -> dict[str, np.ndarray]:
        values = tuple(each.take(starts.point, axis=0) for each in self.sites.swept.values())
        states = starts.state.reshape(-1, *state_shape(self.sites.model))
        shared = self.is_slow or self.search.field.cells > 1
        results = self.pool.solve(values, states, starts.guessed, patient=patient, spread=shared)
        self.is_slow |= bool((results["outcome"] != Outcome.steady).any())
        return results

    def _judged(
        self, starts: Starts, results: dict[str, np.ndarray], patient: bool
    ) -> tuple[Findings, np.ndarray]:
        heteroclinic = results["motion"] == Motion.heteroclinic
        if heteroclinic.any():
            # Such a trajectory has not ended, so the species that it leaves behind still linger.
            lost = heteroclinic[:, None] & self.search.abundances
            lost &= abs(results["maximum"]) < FAINT * self.search.box.scale
            for name in findings.RANGES[:3]:
                results[name][lost] = 0
        outcomes = Outcomes.of(results, self.sites)
        kind = np.full(len(outcomes), findings.STEADY, np.int8)
        kind[outcomes.neutral] = findings.NEUTRAL
        kind[outcomes.outcome == Outcome.cycle] = findings.CYCLE
        kind[(kind == findings.CYCLE) & (results["multiplier"] == 1)] = findings.NEUTRAL_CYCLE
        kind[outcomes.outcome == Outcome.irregular] = findings.IRREGULAR
        kind[heteroclinic] = findings.HETEROCLINIC
        attracts = outcomes.attracting | heteroclinic
        members = community(self.sites, outcomes) @ species_keys(self.search.field.species)
        found = Findings(
            starts.point,
            kind,
            attracts,
            members,
            family_keys(members, kind, attracts),
            starts.hits.astype(np.int32),
            np.full(len(kind), patient),
            results["own_slopes"],
            **vars(outcomes) | {name: results[name] for name in findings.VERDICTS},
        )
        return found, outcomes.settled | heteroclinic

    def _untested(self, starts: Starts, found: Findings, settled: np.ndarray) -> np.ndarray:
        """The rows that kept to a subspace, and that no eigenvalue or multiplier speaks for."""
        field = self.search.field
        is_judged = (found.within_totals == Stability.stable) | (settled & ~found.attracts)
        is_judged |= (found.kind == findings.CYCLE) & (field.cells == 1)
        rows = np.flatnonzero(~is_judged)
        state = field.by_cell(starts.state[rows])
        confined = ((state == 0).all(axis=1) & ~self.sites.structure.counters).any(axis=1)
        if field.cells > 1:
            confined |= (state == state[:, :1]).all(axis=(1, 2)) & settled[rows]
        return rows[confined]

"""What is known at some points, and how one finding leads to the next."""

from functools import partial

import numpy as np
import pandas as pd

from sweep.analysis.core.attractor_search import sameness
from sweep.analysis.mapping import findings, starts
from sweep.analysis.mapping.findings import Findings, at_points, species_keys
from sweep.analysis.mapping.search import Search
from sweep.analysis.mapping.starts import Starts
from sweep.analysis.mapping.trials import Trials, Tried
from sweep.dynamics.matching import first_alike
from sweep.dynamics.tolerances import SAME_VALUE
from sweep.dynamics.vector_field import slices
from sweep.running.thread_pool import ThreadPool
from sweep_kernels.outcomes import Motion, Outcome

# What is counted at each point. The first four are of the starts that measure basins, if any do.
COUNTS = ("tried", "unresolved", "diverged", "saddle", "unsettled", "failed", "crowded", "orbits")

# A point with so many attractors, or so many that move or have a pattern, takes no more.
_MOST_ATTRACTORS, _MOST_COSTLY = 256, 32
_MOST_INVASIONS = 2048  # at one point: all the communities of eleven species
_FEW_INVADERS = 3


class Patch:
    """Points are numbered from zero. `numbers` are their places in the grid."""

    def __init__(self, search: Search, numbers: np.ndarray, pool: ThreadPool) -> None:
        self.search, self.numbers = search, numbers
        self.trials = Trials(search, search.sites_at(numbers), pool)
        self.found = self.trials.nothing()
        self.counts = {name: np.zeros(len(numbers), np.int32) for name in COUNTS}
        self.is_cut_short = False  # whether communities were left unassembled at any point
        self._room = self.found
        self._invasions = np.zeros(len(numbers), np.int64)
        self._assembled = np.zeros(0, np.uint64)

    def explore(self, tries: Starts) -> None:
        """Run these starts, and see what takes over from each saddle that they end on."""
        while len(tries.point):
            saddles, quiet = [], []
            for part in slices(len(tries.point), 32 * tries.state.shape[1]):
                tried = self.trials.run(tries.picked(part))
                rows = self._note(tried)
                rows = rows[~tried.found.attracts[rows]]
                saddles.append(tried.found[rows])
                quiet.append(tried.starts.quiet[rows])
            tries = self._leaving(Findings.joined(saddles), np.concatenate(quiet))
        self._outlast_transients()
        self._doubt_heteroclinics()

    def add(self, new: Findings) -> None:
        """Room is made by doubling, since a search adds a few rows many times."""
        used, needed = len(self.found), len(self.found) + len(new)
        if needed > len(self._room):
            columns = vars(new).values()
            self._room = Findings(*(np.empty((2 * needed, *c.shape[1:]), c.dtype) for c in columns))
            for name, column in vars(self.found).items():
                getattr(self._room, name)[:used] = column
        for name, column in vars(new).items():
            getattr(self._room, name)[used:needed] = column
        self.found = Findings(*(column[:needed] for column in vars(self._room).values()))

    def attractor_counts(self) -> np.ndarray:
        return self._sum(self.found.point[self.found.attracts])

    def has_room(self, point: np.ndarray) -> np.ndarray:
        """For more attractors. A point that is asked in vain is marked as crowded."""
        found = self.found
        costly = (found.kind >= findings.CYCLE) | (self.search.field.cells > 1)
        full = self.attractor_counts() >= _MOST_ATTRACTORS
        full |= self._sum(found.point[found.attracts & costly]) >= _MOST_COSTLY
        self.counts["crowded"][point[full[point]]] = 1
        return ~full[point]

    def _note(self, tried: Tried, counted: bool = True) -> np.ndarray:
        """Keep what is new, and give those rows."""
        found, rows = tried.found, np.flatnonzero(tried.settled)
        self._count(tried, counted)
        touched = np.zeros(len(self.numbers), bool)
        touched[found.point] = True
        old = np.flatnonzero(touched[self.found.point])
        keys = np.append(
            at_points(self.found.point[old], self.found.family[old]),
            at_points(found.point, found.family)[rows],
        )
        twins = np.flatnonzero(pd.Index(keys).duplicated(keep=False))
        if len(twins):
            old, later = old[twins[twins < len(old)]], twins[twins >= len(old)] - len(old)
            both = Findings.joined([self.found[old], found[rows[later]]])
            order = np.argsort(keys[twins], kind="stable")
            group = pd.factorize(keys[twins][order])[0]
            leader = np.empty(len(both), np.int64)
            leader[order] = order[first_alike(group, partial(self._same, both, order))]
            leader[: len(old)] = np.arange(len(old))
            hits = np.bincount(leader, both.hits, len(both))
            self.found.hits[old], found.hits[rows[later]] = hits[: len(old)], hits[len(old) :]
            rows = np.delete(rows, later[(leader != np.arange(len(both)))[len(old) :]])
        self.add(found if len(rows) == len(found) else found[rows])
        return rows

    def _same(
        self, found: Findings, order: np.ndarray, first: np.ndarray, other: np.ndarray
    ) -> np.ndarray:
        """For pairs of rows of one family at one point, given by their places in `order`."""
        first, other = order[first], order[other]
        kind, alike = found.kind[first], np.ones(len(first), bool)
        # Nearly all pairs are one steady state, polished to the same digits.
        one, two = found.state.take(first, axis=0), found.state.take(other, axis=0)
        doubtful = kind >= findings.CYCLE
        doubtful[np.flatnonzero(abs(one - two) > SAME_VALUE * abs(one)) // one.shape[1]] = True
        if count := len(rows := np.flatnonzero(doubtful & (kind != findings.HETEROCLINIC))):
            some = found[np.append(first[rows], other[rows])]
            same = sameness(self.trials.sites[some.point], some.outcomes, self.search.box.scale)
            alike[rows] = same(np.arange(count), count + np.arange(count))
        beside = ~alike & (kind == findings.NEUTRAL_CYCLE)
        self.counts["orbits"][found.point[first[beside]]] = 1
        return alike | beside

    def _count(self, tried: Tried, counted: bool) -> None:
        found, counts = tried.found, self.counts
        weight = found.hits if self.search.fractions else ~tried.starts.quiet
        if counted:
            counts["tried"] += self._sum(found.point, weight)
        rows = np.flatnonzero(~found.attracts)
        point, outcome, weight = found.point[rows], found.outcome[rows], weight[rows]
        outcome = np.where(outcome == Outcome.piled_up, Outcome.failed, outcome)
        for name, which in (
            ("unresolved", (outcome == Outcome.unsettled) | (outcome == Outcome.failed)),
            ("diverged", outcome == Outcome.diverged),
            ("saddle", tried.settled[rows]),
        ):
            if which.any():
                counts[name] += self._sum(point[which], weight[which])
        for code in (Outcome.unsettled, Outcome.failed):
            counts[code.name][point[outcome == code]] = 1

    def _sum(self, point: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(point, weights, len(self.numbers)).astype(np.int32)

    def _leaving(self, saddles: Findings, quiet: np.ndarray) -> Starts:
        """Each species that may invade a saddle does so alone, and then they all come at once."""
        search = self.search
        if not len(saddles):
            return Starts.of(saddles.point, saddles.state)
        absent = absent_from(search, saddles)
        grows = absent & (saddles.own_slopes > 0)
        invaders = grows.sum(axis=1)
        # Stages of one species grow only together, and on a cycle no slope tells the rate.
        row, invader = np.where(invaders[:, None] > 0, grows, absent).nonzero()
        new = self._not_yet_assembled(
            saddles.point[row], saddles.community[row] + species_keys(absent.shape[1])[invader]
        )
        row, invader = row[new], invader[new]
        tries = [Starts.of(saddles.point[row], starts.invaded(search, saddles.state[row], invader))]
        both_ways = (invaders == 0) | (not search.is_nonnegative)
        for sign, some in ((1, invaders <= _FEW_INVADERS), (-1, both_ways)):
            state = starts.kicked(search, saddles.state[some & ~quiet], sign)
            tries.append(Starts.of(saddles.point[some & ~quiet], state))
        return Starts.joined(tries)

    def _not_yet_assembled(self, point: np.ndarray, community: np.ndarray) -> np.ndarray:
        """Each community is tried once at a point, by whatever way it is reached."""
        rows = np.flatnonzero(np.isin(self.found.point, point, kind="table"))
        known = np.append(self._assembled, at_points(self.found.point, self.found.community)[rows])
        keys = at_points(point, community)
        new = ~pd.Index(np.append(known, keys)).duplicated()[len(known) :]
        spent = self._invasions[point] >= _MOST_INVASIONS
        self.is_cut_short |= bool((new & spent).any())
        new &= ~spent
        self._invasions += self._sum(point[new])
        self._assembled = np.append(self._assembled, keys[new])
        return new

    def _outlast_transients(self) -> None:
        """Chaos beside another attractor is followed for longer, as it may end there."""
        found = self.found
        chaotic = found.attracts & (found.motion == Motion.chaotic) & ~found.outlasted
        if not chaotic.any():
            return
        rows = np.flatnonzero(chaotic & (self.attractor_counts() > 1)[found.point])
        if not len(rows):
            return
        found.outlasted[rows] = True
        tries = Starts.of(found.point[rows], np.nan_to_num(found.state[rows]), own=True)
        tried = self.trials.run(tries._replace(hits=found.hits[rows]), patient=True)
        ended = np.flatnonzero(tried.found.attracts)
        self._drop(rows[ended])
        self._note(Tried(tries.picked(ended), tried.found[ended], tried.settled[ended]), False)

    def _doubt_heteroclinics(self) -> None:
        """Beside another attractor of the same species, deep troughs may be on the way to that."""
        found = self.found
        heteroclinic = found.attracts & (found.kind == findings.HETEROCLINIC)
        if heteroclinic.any():
            keys = at_points(found.point, found.community)
            rows = np.flatnonzero(
                heteroclinic & np.isin(keys, keys[found.attracts & ~heteroclinic])
            )
            self.counts["unsettled"][found.point[rows]] = 1
            self.counts["unresolved"] += self._sum(found.point[rows], found.hits[rows])
            self._drop(rows)

    def _drop(self, rows: np.ndarray) -> None:
        """What is no attractor and of no family is as good as gone."""
        self.found.attracts[rows], self.found.family[rows] = False, 0


def absent_from(search: Search, found: Findings) -> np.ndarray:
    size = search.field.per_species(np.maximum(found.maximum, -found.minimum))
    return search.abundances & (size == 0)

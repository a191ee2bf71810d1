"""Prove that a calm trajectory has come to rest, and say how stable it is there."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels import conservation, stability
from sweep_kernels.batch import Batch
from sweep_kernels.integration import modes, status
from sweep_kernels.integration.integrator import Integrator, TimeLoop
from sweep_kernels.lanes import STATUS, Changes, Lane, Table, Types
from sweep_kernels.longrun import equilibria, small_spectra
from sweep_kernels.longrun.forcing_periods import Forcing
from sweep_kernels.longrun.polish import Polish, balanced, polish
from sweep_kernels.outcomes import Outcome, Stability
from sweep_kernels.tolerances import FAINT, STILL_FALLING

_MOST_ZERO_MODES = np.iinfo(np.int8).max
# A divergence is run again at this share of the tolerances, and must come at the same time.
_SECOND_OPINION, _SAME_TIME = 1e-2, 1e-3
_FAILS_LATE = 1000  # steps, after which a failure gets a second opinion too
_OVERSHOOT = 5  # fine steps, in the last one before the state was found too large
# Modes this much slower than the fastest are beyond what the even shift can polish.
_EVENLY_POLISHED = 1e-5
# |h λ| for an unstable mode that the steps must not damp.
_RESOLVING_STEP = 0.5


def columns(state: jax.ShapeDtypeStruct) -> Types:
    number = jax.ShapeDtypeStruct((), state.dtype)
    how = jax.ShapeDtypeStruct((), np.int64)
    return {"longest_step": number, "caution": number, "polish": how, "root": state}


def begin(lane: Lane) -> Changes:
    """The limits on the steps are zero at first, and outlast a restart."""
    fresh = lane["caution"] == 0
    return {
        "longest_step": jnp.where(fresh, lane["max_step"], lane["longest_step"]),
        "caution": jnp.where(fresh, 1, lane["caution"]),
    }


def postponed(steps: Any) -> Any:
    """The steps after which a row that was not at rest may be examined again."""
    return steps * 9 // 8 + 2


def is_finished(polished: Lane, growth: Any) -> Any:
    """The even shift cannot finish a slow approach."""
    fast = abs(growth) > _EVENLY_POLISHED * polished["fastest"]
    return polished["finished"] & ((polished["polish"] != int(Polish.EVEN)) | fast)


class SteadyStates:
    def __init__(self, integrator: Integrator) -> None:
        coords = self.coords = integrator.coords
        self.integrator, self.system = integrator, coords.system
        self.kernel = integrator.backend.map(
            partial(polish, balanced(coords)), integrator.columns, integrator.shared
        )
        self._sliding = integrator.deferred(partial(polish, modes.at_rest(coords)))
        self.eigenvalues = small_spectra.kernel(integrator.backend, self.kernel.writes["jacobian"])

    def prepare(self, batch: Batch) -> None:
        table, count = batch.table, batch.size
        batch.provide(columns(self.integrator.columns["y0"]) | self.kernel.writes)
        table["stability"], table["zero_modes"], table["restarts"] = np.zeros((3, count), np.int8)
        table["retraced"], table["t_diverged"] = np.zeros(count, bool), np.full(count, np.nan)
        shape = (count, equilibria.mode_count(self.system.shape))
        table["eigenvalues"] = np.full(shape, complex(np.nan, np.nan))

    def advance(self, loop: TimeLoop, batch: Batch, rows: np.ndarray) -> None:
        """Run these rows until they have ended, paused or returned."""
        table = batch.table
        while len(rows):
            loop(batch, rows)
            reasons = table[STATUS][rows]
            if (due := (reasons == status.CALM) | (reasons == status.EXHAUSTED)).any():
                self.examine(batch, rows[due])
            if not self.system.nonnegative:
                late = (reasons == Outcome.failed) & (table["steps"][rows] > _FAILS_LATE)
                if (lost := (reasons == Outcome.diverged) | late).any():
                    self._confirm_divergence(batch, rows[lost])
            reasons = table[STATUS][rows]
            rows = rows[(reasons == status.RUNNING) | (reasons == status.CALM)]

    def examine(self, batch: Batch, rows: np.ndarray) -> None:
        """Call these rows steady where that is proved. The others run on, if they have time."""
        table = batch.table
        self.newton(batch, rows, Polish.BY_ROW)
        # That shift can send the iteration far along a line of equilibria.
        self.newton(batch, rows[~table["close"][rows]], Polish.EVEN)
        last_chance = table[STATUS] == status.EXHAUSTED
        table[STATUS][rows] = np.where(last_chance[rows], Outcome.unsettled, status.RUNNING)
        table["next_check"][rows] = np.maximum(
            postponed(table["steps"][rows]), table["next_check"][rows]
        )
        if self.coords.has_ratios and self.coords.logarithmic.all():
            self._collapse(table, rows[last_chance[rows] & ~table["close"][rows]])
        rows = rows[table["close"][rows]]
        if self.system.forced:
            rows = rows[table["t"][rows] >= table["t_settled"][rows]]
            ends = table["forcing"][rows] == Forcing.ENDS
            rows = np.union1d(rows[ends], self._steady_despite_forcing(batch, rows[~ends]))

        values, blurred = self.spectrum(batch, rows)
        if not self.system.nonnegative:
            clear = ~equilibria.is_unresolved(table, rows, values)
            table[STATUS][rows[~clear]] = Outcome.unsettled
            rows, values, blurred = rows[clear], values[clear], blurred[clear]
        zeros = equilibria.known_zeros(self.system, table, rows)
        growth = stability.leading(values.real, zeros)
        polished = {name: table[name][rows] for name in ("finished", "polish", "fastest")}
        finished = is_finished(polished, growth)
        # Short of a multiple root, a zero eigenvalue is only one that Newton's method blurs.
        flat = (growth == 0) & (~blurred | table["converged"][rows])
        steady = (finished & (growth != 0)) | flat | last_chance[rows]
        unstable = np.flatnonzero(growth > 0)
        if len(unstable):
            steady[unstable] = self._stays(batch, rows[unstable], values[unstable])
        table[STATUS][rows[steady]] = Outcome.steady
        table["eigenvalues"][rows] = values
        table["eigenvalues"][rows[~steady]] = complex(np.nan, np.nan)
        table["stability"][rows] = stability.verdict(growth) * steady
        table["zero_modes"][rows] = np.minimum(zeros, _MOST_ZERO_MODES) * steady

        rough = steady & ((growth == 0) | ~finished)
        self._keep_totals(batch, rows[steady & ((growth == 0) | self.system.counters.any())])
        self._drop_the_dying(batch, rows[rough])
        self._count_zero_modes(batch, rows[steady & (rough | (growth > 0))])
        if "slot" in table:
            equilibria.mark_slides(table, rows[steady])

    def spectrum(self, batch: Batch, rows: np.ndarray) -> equilibria.Spectrum:
        """Of rows that have been polished."""
        if self.eigenvalues is not None:
            batch.apply(self.eigenvalues, rows)
        from_kernel = self.eigenvalues is not None
        return equilibria.spectrum(self.system, batch.table, rows, from_kernel=from_kernel)

    def _confirm_divergence(self, batch: Batch, rows: np.ndarray) -> None:
        """In a general model, error can carry a rare species below zero, where it runs away."""
        table = batch.table
        t, before = table["t"][rows], table["t_diverged"][rows]
        table[STATUS][rows[abs(t - before) > _SAME_TIME * t + _OVERSHOOT * table["h"][rows]]] = (
            Outcome.unsettled
        )
        first = rows[np.isnan(before)]
        table["t_diverged"][first], table["caution"][first] = table["t"][first], _SECOND_OPINION
        self._restart(batch, first)

    def _collapse(self, table: Table, rows: np.ndarray) -> None:
        """Where rates depend on ratios, all species can fall to an origin that has no Jacobian."""
        u = table["u"][rows]
        falling = (u < self.coords.log_floor) & (u <= table["low"][rows])
        rows = rows[(falling | (table["alive"][rows] == 0)).all(axis=1)]
        table[STATUS][rows], table["root"][rows] = Outcome.steady, 0

    def newton(self, batch: Batch, rows: np.ndarray, how: Polish) -> None:
        batch.table["polish"][rows] = how
        self.polish(batch, rows)

    def polish(self, batch: Batch, rows: np.ndarray) -> None:
        if "slot" in batch.table:
            slides = batch.peek("slot")[rows].any(axis=1)
            batch.apply(self._sliding, rows[slides])
            rows = rows[~slides]
        batch.apply(self.kernel, rows)

    def _restart(self, batch: Batch, rows: np.ndarray) -> None:
        batch.table["restarts"][rows] += 1
        self.integrator.start(batch, rows)

    def _evaluated(self, copy: Batch, states: np.ndarray) -> Table:
        """The table of a copy of some rows, with the rates and the Jacobian at these states."""
        copy.table["root"][:] = states
        self.newton(copy, np.arange(copy.size), Polish.NONE)
        return copy.table

    def _keep_totals(self, batch: Batch, rows: np.ndarray) -> None:
        """Among equilibria side by side, find the one with the trajectory's conserved totals."""
        table, counters = batch.table, self.system.counters
        rows = rows[table["polish"][rows] != Polish.EVEN]
        if len(rows):
            copy, root = batch.copy_of(rows), table["root"][rows]
            self.newton(copy, np.arange(len(rows)), Polish.EVEN)
            neutral = (table["stability"][rows] == Stability.neutral).reshape(
                -1, *[1] * (root.ndim - 1)
            )
            table["root"][rows] = np.where(
                counters | (neutral & (root != 0)), copy.table["root"], root
            )

    def _drop_the_dying(self, batch: Batch, rows: np.ndarray) -> None:
        """Set to zero what falls towards it more slowly than any exponential, as 1 / t does.

        Such a variable is far below its own size and still falling, nothing supplies it at zero,
        and from there it would not grow.
        """
        table, system = batch.table, self.system
        root = self._by_cell(table["root"][rows])
        size = self.coords.leave_on_host(
            table["size"][rows], table["alive"][rows] if self.coords.any_log else None
        )
        value = abs(root).sum(axis=1)
        loss = -(self._by_cell(table["rates"][rows]) * np.sign(root)).sum(axis=1)
        dying = (value > 0) & (value < FAINT * size * root.shape[1]) & ~system.counters
        # What is so rare and not polished to its own digits falls with the rest.
        falling = loss * table["t"][rows, None] > STILL_FALLING * value
        dying &= (dying & falling).any(axis=1, keepdims=True)
        chosen = dying.any(axis=1)
        for candidates in (dying & falling, dying):
            if not (some := np.flatnonzero(chosen)).size:
                return
            states = np.where(candidates[some, None], 0, root[some]).reshape(-1, *system.shape)
            there = self._evaluated(batch.copy_of(rows[some]), states)
            supplied = (self._by_cell(there["rates"]) != 0).any(axis=1) & candidates[some]
            sound = ~supplied.any(axis=1) & np.isfinite(there["doubt"])
            values = equilibria.spectrum(system, there, np.flatnonzero(sound)).values
            growth = stability.leading(values.real, table["zero_modes"][rows[some[sound]]])
            dead = np.flatnonzero(sound)[growth <= 0]
            if "counting" in there:
                table["counting"][rows[some[dead]]] = there["counting"][dead]
            self._move_to(batch, rows[some[dead]], self._by_cell(states[dead]), size[some[dead]])
            table["eigenvalues"][rows[some[dead]]] = values[growth <= 0]
            table["stability"][rows[some[dead]]] = stability.verdict(growth[growth <= 0])
            chosen[some[dead]] = False

    def _move_to(
        self, batch: Batch, rows: np.ndarray, states: np.ndarray, size: np.ndarray
    ) -> None:
        """Take these states as the roots, with what they lack of each total made up."""
        root = self._by_cell(batch.table["root"][rows])
        around = conservation.probes(root, np.maximum(abs(root), size[:, None]))
        rates = self._rates_of(batch, rows)
        flows = np.stack([rates(abs(y) if self.system.nonnegative else y) for y in around], axis=1)
        laws = conservation.vanishing_sums(flows, (root != 0).any(axis=1))[0]
        lacking = laws @ (root - states).mean(axis=1)[..., None]
        states += (conservation.pull(laws, abs(states).mean(axis=1)) @ lacking).swapaxes(1, 2)
        batch.table["root"][rows] = states.reshape(len(rows), *self.system.shape)

    def _rates_of(self, batch: Batch, rows: np.ndarray) -> conservation.Rates:
        copy, shape = batch.copy_of(rows), (len(rows), *self.system.shape)
        return lambda y: self._by_cell(self._evaluated(copy, y.reshape(shape))["rates"]).copy()

    def _count_zero_modes(self, batch: Batch, rows: np.ndarray) -> None:
        """Add the eigenvalues that are zero because a total is conserved."""
        table, system = batch.table, self.system
        zeros = (table["eigenvalues"][rows] == 0).sum(axis=1)
        more = zeros > table["zero_modes"][rows]
        if not more.any():
            return
        rows = rows[more]
        size = None if system.nonnegative else table["size"][rows, None]
        root = self._by_cell(table["root"][rows])
        totals = conservation.count_totals(
            self._rates_of(batch, rows), root, size, ~system.counters
        )
        counted = np.minimum(table["zero_modes"][rows] + totals, zeros[more])
        table["zero_modes"][rows] = np.minimum(counted, _MOST_ZERO_MODES)

    def _by_cell(self, states: np.ndarray) -> np.ndarray:
        return states.reshape(len(states), math.prod(self.system.shape[:-1]), self.system.shape[-1])

    def _stays(self, batch: Batch, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Which of these rows end at their unstable equilibrium, rather than linger near it.

        Long implicit steps damp a small unstable mode, or turn it round. So the others go on with
        steps that resolve it, and from their start unless a rare species is what grows.
        """
        table, system = batch.table, self.system
        stays = equilibria.is_stable_without_absent(system, table, rows)
        again = np.zeros(len(rows), bool)
        for i in np.flatnonzero(~stays):
            batch.cancel.check()
            row, fastest = rows[i], np.abs(values[i][values[i].real > 0]).max()
            invaded = equilibria.is_invaded(system, table, row)
            # Such steps can also have used up all the time before the invader was noticed.
            if not invaded or table["t"][row] >= batch.shared["t_end"]:
                again[i] = table["steps"][row] and not (table["retraced"][row] or system.forced)
            if not invaded:
                stays[i] = not again[i] and equilibria.lies_on_stable_manifold(system, table, row)
            longest = table["longest_step"]
            longest[row] = min(longest[row], _RESOLVING_STEP / fastest)
        table["retraced"][rows[again]] = True
        self._restart(batch, rows[again])
        return stays

    def _steady_despite_forcing(self, batch: Batch, rows: np.ndarray) -> np.ndarray:
        """The rows that were calm for the later half of the run, at an equilibrium that holds.

        Where the Jacobian changes with time, or events recur, its eigenvalues say nothing about
        stability. Such rows are marked steady here, and left out of those returned.
        """
        table = batch.table
        calm = table["t"][rows] - np.maximum(table["t_restless"], table["t_settled"])[rows]
        # A run that ended before a whole period had passed may never have met the pulse.
        rows = rows[calm >= table["forcing_period"][rows]]
        rows = rows[table["t_restless"][rows] < 0.5 * table["t"][rows]]
        end, jacobian = table["t"][rows], table["jacobian"][rows]
        holds, constant = np.ones(len(rows), bool), np.full(len(rows), not self.system.events)
        # Irrational shares, which no period of forcing divides.
        for share in (0.5**0.5, np.pi / 4, 1.0):
            table["t"][rows] = share * end
            self.polish(batch, rows)
            holds &= table["close"][rows]
            change = np.abs(table["jacobian"][rows] - jacobian) - table["jacobian_error"][rows]
            constant &= change.max(axis=tuple(range(1, change.ndim))) <= 0
        table[STATUS][rows[holds & ~constant]] = Outcome.steady
        self._keep_totals(batch, rows[holds & ~constant & self.system.counters.any()])
        return rows[holds & constant]

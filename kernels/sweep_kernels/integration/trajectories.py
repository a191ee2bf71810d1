"""States at given times."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.batch import Batch
from sweep_kernels.events import triggers
from sweep_kernels.integration import status, switching
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.integrator import Integrator
from sweep_kernels.integration.stepping import Attempt, Stepper, start
from sweep_kernels.lanes import (
    RECORD,
    ROW,
    SAVED,
    STATUS,
    Backend,
    Changes,
    Lane,
    Loop,
    Stage,
    Table,
    Types,
)
from sweep_kernels.outcomes import ENDED_BY_EVENTS, Outcome

_FEWEST_TIMES = 1024


def time_values(times: np.ndarray) -> Table:
    """The shared values for these output times, padded so that their number rarely matters."""
    padded = np.full(max(_FEWEST_TIMES, 1 << len(times).bit_length()), np.inf, times.dtype)
    padded[: len(times)] = times
    return {
        "times": padded,
        "t_end": np.asarray(times[-1]),
        "time_count": np.asarray(len(times), np.int64),
        "times_at_start": np.asarray(np.count_nonzero(times == 0), np.int64),
    }


class Trajectories:
    def __init__(
        self, backend: Backend, coords: Coordinates, solver: Any, columns: Types, shared: Types
    ) -> None:
        self.coords, begin = coords, partial(_begin, coords)
        self.integrator = Integrator(
            backend, coords, solver, columns, shared, begin, _loop, high_order=True
        )
        self.kernels = self.integrator.kernels

    def solve(self, batch: Batch) -> Table:
        table, count, coords = batch.table, int(batch.shared["time_count"]), self.coords
        record = jax.ShapeDtypeStruct((count, *coords.system.shape), coords.dtype)
        batch.provide({RECORD: record}, zeroed=False)
        rows = np.arange(batch.size)
        self.integrator.start(batch, rows)
        at_start = int(batch.shared["times_at_start"])
        first = self._first_states(table) if at_start else None
        self.integrator.advance(batch, rows)
        states = table[RECORD]
        if first is not None:
            states[:, :at_start] = first[:, None]
        outcome = np.full(batch.size, Outcome.completed, np.int8)
        short = np.flatnonzero(table[SAVED] < count)
        if len(short):
            diverged = table[STATUS][short] == Outcome.diverged
            outcome[short] = np.where(diverged, Outcome.diverged, Outcome.failed)
            row, time = np.nonzero(np.arange(count) >= table[SAVED][short, None])
            states[short[row], time] = np.nan
        size = self.coords.leave_on_host(table["size"], table.get("alive"))
        results = {"state": states, "outcome": outcome, "steps": table["steps"], "size": size}
        if coords.system.events:
            ended = np.isin(table[STATUS], ENDED_BY_EVENTS)
            outcome[ended] = table[STATUS][ended]
            results |= {
                name: table[name] for name in ("event_count", "event_time") if name in table
            }
            results |= stops(coords, table)
        return results

    def _first_states(self, table: Table) -> np.ndarray:
        """The starts, after any events of t = 0."""
        if not self.coords.system.events:
            return table["y0"]
        first, rows = table["y0"].copy(), table["event_count"].any(axis=1)
        first[rows] = self.coords.leave_on_host(table["u"][rows], 1)
        return first


def stops(coords: Coordinates, table: Table) -> Table:
    """When and where events ended each trajectory, or NaN.

    One is "past_stop" if it began and ended beyond a condition to stop, and so never met it.
    """
    events = coords.system.events
    one_way = np.array([e.stops and e.when is not None and len(e.signs) == 1 for e in events])
    past = ((table["levels"] == 0) & one_way[triggers.owners(events)]).any(axis=1)
    goes_on = ~np.isin(table[STATUS], ENDED_BY_EVENTS)
    time, state = table["t"].copy(), coords.leave_on_host(table["u"], 1).copy()
    time[goes_on] = state[goes_on] = np.nan
    return {"stop_time": time, "stop_state": state, "past_stop": past & goes_on}


def _time(lane: Lane, position: Any) -> jax.Array:
    times = lane["times"]
    return jax.lax.dynamic_index_in_dim(times, position, 0, False, allow_negative_indices=False)


def _begin(coords: Coordinates, lane: Lane) -> Changes:
    changes = start(coords, lane)
    saved = lane["times_at_start"]
    reason = jnp.where(lane["t_end"] > 0, changes[STATUS], status.EXHAUSTED)
    return changes | {SAVED: saved, "t_save": _time(lane, saved), STATUS: reason}


def _loop(stepper: Stepper) -> Loop:
    # The error estimate of an implicit solver says nothing about its interpolant when the
    # system is stiff, so it steps onto each output time.
    interpolates = stepper.method.explicit

    def attempt(lane: Lane) -> Attempt:
        stop = lane["t_end" if interpolates else "t_save"]
        return stepper.attempt(lane, stop, lane["max_step"])

    def save(lane: Lane, u: jax.Array) -> Changes:
        saved = lane[SAVED] + 1
        return {ROW: stepper.coords.leave(u, lane), SAVED: saved, "t_save": _time(lane, saved)}

    def inside(lane: Lane, tried: Attempt) -> Changes:
        return save(lane, stepper.state_at(tried, lane["t_save"]))

    def at_end(lane: Lane, _: Attempt) -> Changes:
        return save(lane, lane["u"])

    before = Stage(inside, lambda lane, _: lane["t_save"] < lane["t"], repeat=True)
    after = Stage(at_end, lambda lane, _: lane["t_save"] == lane["t"])
    stages = (*stepper.after_commit(), *[before] * interpolates, after)
    if stepper.coords.system.events:
        # A time within rounding error of a jump, as 0.3 is of 3 × 0.1, gets the state after it.
        blur = switching.NUDGE * stepper.coords.eps
        before = Stage(inside, lambda lane, _: lane["t_save"] < lane["t"] * (1 - blur), True)
        after = Stage(at_end, lambda lane, _: lane["t_save"] <= lane["t"] * (1 + blur), True)
        stages = (*[before] * interpolates, *stepper.after_commit(), after)
    return Loop(attempt, (Stage(stepper.commit), *stages), stepper.method.most_registers)

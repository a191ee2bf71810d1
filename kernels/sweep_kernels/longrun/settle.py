"""Follow trajectories until their long-run behaviour is known."""

from functools import partial
from typing import Any

import jax
import numpy as np

from sweep_kernels import stability
from sweep_kernels.batch import Batch
from sweep_kernels.beside import for_any_model
from sweep_kernels.integration import status
from sweep_kernels.integration.coordinates import Coordinates
from sweep_kernels.integration.integrator import Integrator
from sweep_kernels.lanes import STATUS, Backend, Changes, Lane, Table, Types
from sweep_kernels.longrun import forcing_periods, guesses, steady_states, watch
from sweep_kernels.longrun.exponents import Exponents
from sweep_kernels.longrun.fixed_points import add_multipliers
from sweep_kernels.longrun.forcing_periods import Forcing, ForcingPeriods
from sweep_kernels.longrun.laps import Laps
from sweep_kernels.longrun.oscillations import Oscillations
from sweep_kernels.longrun.plain import PlainRest, can_be_plain
from sweep_kernels.longrun.samples import add_samples
from sweep_kernels.longrun.steady_states import SteadyStates
from sweep_kernels.longrun.summary import summarise
from sweep_kernels.outcomes import Motion, Outcome


def _begin(coords: Coordinates, lane: Lane) -> Changes:
    return watch.begin(coords, lane) | steady_states.begin(lane)


class LongRun:
    """The shared values "spectrum" and "sample_numbers", if there, ask for more results.

    A row that is "patient" follows chaos for all the steps that it has, to see whether it ends.
    With a column "guessed", those rows try Newton's method first, and "own_slopes" is a result.
    """

    def __init__(
        self, backend: Backend, coords: Coordinates, solver: Any, columns: Types, shared: Types
    ) -> None:
        self.coords = coords
        self._columns = steady_states.columns(columns["y0"]) | forcing_periods.columns(coords)
        begin, columns = partial(_begin, coords), columns | self._columns
        self.integrator = Integrator(
            backend, coords, solver, columns, shared, begin, watch.first_loop
        )
        self.steady, self.laps = SteadyStates(self.integrator), Laps(self.integrator)
        self.forcing, self.exponents = ForcingPeriods(self.integrator), Exponents(self.laps)
        self.oscillations = Oscillations(self.laps, self.steady, self.forcing)
        self.plain = PlainRest(self.steady) if can_be_plain(self.steady) else None
        self.kernels = [*self.integrator.kernels, self.steady.kernel]
        if for_any_model(backend) == backend:
            beside = (self.steady.eigenvalues, self.plain.kernel if self.plain else None)
            self.kernels += filter(None, beside)

    def solve(self, batch: Batch) -> Table:
        rows = np.arange(batch.size)
        batch.provide(self._columns | {"patient": jax.ShapeDtypeStruct((), bool)})
        if self.coords.system.forced:
            self.forcing.find(batch, rows)
        self.integrator.start(batch, rows)
        if self.plain is None or "guessed" in batch.table:
            return self._solve_on_host(batch)
        names = list(batch.table)
        results, rows = self.plain.solve(batch)
        if len(rows):
            rest = batch.copy_of(rows, names)
            reasons = rest.table[STATUS]
            reasons[reasons == status.DOUBTFUL] = status.CALM
            for name, column in self._solve_on_host(rest).items():
                results[name][rows] = column
        return results

    def _solve_on_host(self, batch: Batch) -> Table:
        """The kernels do the arithmetic, and the host makes the decisions."""
        self.steady.prepare(batch)
        rows = np.arange(batch.size)
        if "guessed" in batch.table:
            rows = guesses.solve_guessed(self.steady, batch)
        self.steady.advance(self.integrator.advance, batch, rows)
        return self._finish(batch)

    def _finish(self, batch: Batch) -> Table:
        """Rows that have paused go on in a table of their own, with the columns that they need."""
        paused = np.flatnonzero(batch.table[STATUS] == status.PAUSED)
        moving = batch.copy_of(paused, list(batch.table)) if len(paused) else None
        results = summarise(self.coords, batch.table)
        self._add_exponents(batch, results)
        if self.coords.system.discrete:
            add_multipliers(self.steady, batch, results)
        if "guessed" in batch.table:
            results["own_slopes"] = guesses.own_slopes(batch.table, results)
        if "sample_numbers" in batch.shared:
            add_samples(self.laps, batch, results)
        if moving is not None:
            self.oscillations.follow(moving)
            for name, column in self._finish(moving).items():
                results[name][paused] = column
        return results

    def _add_exponents(self, batch: Batch, results: Table) -> None:
        table, outcome = batch.table, results["outcome"]
        if self.coords.system.forced:
            is_driven = table["forcing"] == Forcing.QUASI_PERIODIC
            unknown = (outcome == Outcome.steady) & np.isnan(results["lyapunov"])
            if len(rows := np.flatnonzero(is_driven & unknown)):
                rate, error = self.exponents.at_rest(batch, rows)
                results["lyapunov"][rows], results["lyapunov_error"][rows] = rate, error
                clear = abs(rate) > error
                results["stability"][rows[clear]] = stability.verdict(rate[clear])
        if "spectrum" not in batch.shared:
            return
        spectrum = results["lyapunov_spectrum"] = results["eigenvalue_real"].copy()
        errors = results["lyapunov_spectrum_error"] = np.where(np.isnan(spectrum), spectrum, 0)
        known = (results["motion"] != Motion.undetermined) & (outcome != Outcome.unsettled)
        if "drifts" in table and len(rows := np.flatnonzero(known & np.isnan(spectrum[:, 0]))):
            spectrum[rows], errors[rows] = self.exponents.spectrum(batch, rows)

"""The common end of a trajectory, judged and summed up in kernels: plainly stable rest.

The host then looks only at why each row has stopped. Any other end, and any doubt, is left to
`SteadyStates`, whose rules these are. None of this depends on the model but through its size.
"""

from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from sweep_kernels import stability
from sweep_kernels.batch import Batch
from sweep_kernels.beside import for_any_model
from sweep_kernels.integration import status
from sweep_kernels.lanes import RESULT, STATUS, Backend, Changes, Kernel, Lane, Table, Types
from sweep_kernels.longrun.polish import Polish
from sweep_kernels.longrun.steady_states import SteadyStates, is_finished, postponed
from sweep_kernels.outcomes import Motion, Outcome, Stability
from sweep_kernels.tolerances import JACOBIAN_HOLDS

_READS = (STATUS, "steps", "next_check", "polish", "root", "close", "finished", "doubt", "fastest")


def can_be_plain(steady: SteadyStates) -> bool:
    system, shared = steady.system, steady.integrator.shared
    special = system.forced or system.events or system.counters.any() or steady.coords.simplices
    return not (
        steady.eigenvalues is None or special or {"spectrum", "sample_numbers"} & shared.keys()
    )


class PlainRest:
    def __init__(self, steady: SteadyStates) -> None:
        assert steady.eigenvalues is not None
        self._steady, self._eigenvalues, self._advance = (
            steady,
            steady.eigenvalues,
            steady.integrator.advance,
        )
        known = steady.integrator.columns | steady.kernel.writes
        reads = {name: known[name] for name in (*_READS, "slot") if name in known}
        backend, types = for_any_model(steady.integrator.backend), reads | self._eigenvalues.writes
        self.kernel = _kernel(backend, tuple(types.items()), steady.system.nonnegative)

    def solve(self, batch: Batch) -> tuple[Table, np.ndarray]:
        """The results of a batch that has been started, and the rows for which they are not."""
        rows = everyone = np.arange(batch.size)
        while len(rows):
            self._advance(batch, rows)
            rows = batch.having(status.CALM, rows)
            self._steady.polish(batch, rows)
            batch.apply(self._eigenvalues, rows)
            batch.apply(self.kernel, rows)
            reasons = batch.peek(STATUS)[rows]
            rows = rows[(reasons == status.RUNNING) | (reasons == status.CALM)]
        batch.provide(self.kernel.writes, zeroed=False)
        names = (name for name in self.kernel.writes if name.startswith(RESULT))
        results = {name.removeprefix(RESULT): batch.table[name] for name in names}
        return results, everyone[batch.peek(STATUS) != int(Outcome.steady)]


@cache
def _kernel(backend: Backend, columns: tuple[Any, ...], nonnegative: bool) -> Kernel:
    types: Types = dict(columns)
    return backend.map(partial(_conclude, nonnegative), types, {})


def _conclude(nonnegative: bool, lane: Lane) -> Changes:
    """For a calm row that has been polished. It ends, runs on, is polished again, or waits."""
    root, real, imag = lane["root"], lane["real_parts"], lane["imaginary_parts"]
    noise = stability.noise(len(real), lane["doubt"], (abs(real) + abs(imag)).max(), root.dtype)
    plain = lane["modes_sure"] & (real[0] < -noise)
    if not nonnegative:
        plain &= lane["doubt"] <= JACOBIAN_HOLDS * lane["fastest"]
    if "slot" in lane:
        plain &= jnp.all(lane["slot"] == 0)
    again = ~lane["close"] & (lane["polish"] == int(Polish.BY_ROW))
    reason = jnp.where(is_finished(lane, real[0]), int(Outcome.steady), status.RUNNING)
    reason = jnp.where(lane["close"], jnp.where(plain, reason, status.DOUBTFUL), status.RUNNING)
    unknown = jnp.full((), np.nan, root.dtype)
    results = {
        **dict.fromkeys(("state", "minimum", "maximum", "mean"), root),
        "outcome": np.int8(Outcome.steady),
        "stability": np.int8(Stability.stable),
        "motion": np.int8(Motion.fixed_point),
        "zero_modes": np.int8(0),
        "period_multiple": np.int32(0),
        "eigenvalue_real": real.astype(root.dtype),
        "eigenvalue_imag": imag.astype(root.dtype),
        "lyapunov": real[0].astype(root.dtype),
        "lyapunov_error": jnp.zeros_like(unknown),
        "period": unknown,
        "multiplier": unknown,
        "steps": lane["steps"],
        "size": jnp.zeros_like(root),
    }
    return {
        STATUS: jnp.where(again, status.CALM, reason),
        "polish": jnp.where(again, int(Polish.EVEN), int(Polish.BY_ROW)),
        "next_check": jnp.maximum(postponed(lane["steps"]), lane["next_check"]),
        **{RESULT + name: value for name, value in results.items()},
    }

"""Points for an orbit diagram: each variable's peaks, or its value at each strobe."""

import numpy as np

from sweep_kernels.batch import Batch
from sweep_kernels.integration import status
from sweep_kernels.lanes import STATUS, Table
from sweep_kernels.longrun.laps import Laps
from sweep_kernels.outcomes import Outcome

_BLOCK = 2048  # steps


def add_samples(laps: Laps, batch: Batch, results: Table) -> None:
    """A variable at rest has its one value throughout. What is not known is NaN."""
    coords, outcome, count = laps.coords, results["outcome"], len(batch.shared["sample_numbers"])
    still = np.where(results["minimum"] == results["maximum"], results["state"], np.nan)
    samples = results["samples"] = still[:, None].repeat(count, axis=1)
    rows = np.flatnonzero((outcome == Outcome.cycle) | (outcome == Outcome.irregular))
    if not len(rows):
        return
    u, wanted = batch.table["u"][rows], np.isnan(still[rows]) & ~coords.system.counters
    copy = laps.moved(batch, rows, u)
    table, going = copy.table, np.arange(len(rows))
    laps.drop_anchor(table, going, 0)
    table["samples"][:], table["sampled"][:] = np.nan, 0
    # The first turning may be no peak, but only the start.
    table["heading"][:], table["farthest"][:], table["measuring"][:] = -1, u, True
    while len(going):
        table["pause"][going], table[STATUS][going] = table["steps"][going] + _BLOCK, status.RUNNING
        laps.plain(copy, going)
        taken = np.where(wanted[going], table["sampled"][going], 0)
        # A variable with far fewer peaks than the others has none that count.
        short = (wanted[going] & (taken < count)).any(axis=1) & (taken.max(axis=1) < 50 * count)
        short &= taken.any(axis=1) | (table["steps"][going] < batch.table["steps"][rows[going]])
        going = going[short & (table[STATUS][going] == status.PAUSED)]
    found = coords.leave_on_host(table["samples"], table["alive"][:, None] if coords.any_log else 1)
    if coords.has_angles:
        winds = batch.table["winds"][rows, None]
        found = np.where(winds, found % table["turns"][:, None], found)
    samples[rows] = np.where(wanted[:, None], found, samples[rows])

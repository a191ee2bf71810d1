"""Run a sweep into arrays in memory."""

from concurrent.futures import Future

import numpy as np
import xarray as xr

from sweep.running.options import Options
from sweep.running.plan import Plan
from sweep.running.progress import Progress
from sweep.running.report import report
from sweep.running.result_metadata import attributes, coordinates
from sweep.running.size import check_limits, check_memory
from sweep.running.thread_pool import ThreadPool, bounded
from sweep.store.chunks import tally
from sweep.store.layout import blank


def run_in_memory(plan: Plan, options: Options) -> xr.Dataset:
    attrs = attributes(plan, options.attrs or {})
    check_limits(plan)
    check_memory(plan)
    plan.check_starts()
    attrs |= plan.compile()
    total = plan.size - plan.skipped
    arrays = blank(plan.columns, plan.size, total)
    with (
        Progress(total, options.progress) as progress,
        ThreadPool(plan, options.threads, total) as pool,
    ):

        def submit(rows: np.ndarray) -> Future[int]:
            return pool.submit(plan.usable(rows), arrays, 0)

        pieces = pool.pieces(plan.size)
        try:
            for count in bounded(submit, pieces, lambda: 4 * pool.threads, progress.tick):
                progress.advance(count)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                "Interrupted. Nothing was kept: give a store to make a sweep that can be resumed."
            ) from None
    report(plan, tally(arrays["outcome"]), stored=False)
    variables = {
        name: xr.Variable(
            plan.dims + column.dims, arrays[name].reshape(plan.shape + column.shape), column.attrs
        )
        for name, column in plan.columns.items()
    }
    return xr.Dataset(variables, coordinates(plan), attrs)

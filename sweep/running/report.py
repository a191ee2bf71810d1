"""The lines that tell the user of points with no answer."""

import numpy as np

from sweep.running.plan import Plan
from sweep.warn import warn
from sweep_kernels.outcomes import Outcome


def report(plan: Plan, tally: np.ndarray, *, stored: bool) -> None:
    if plan.skipped:
        warn(
            f"{plan.grid.skipped:,} of {plan.grid.size:,} points lack a parameter value and were "
            "skipped. Their outcome is not_run."
        )
    report_forcing(plan, tally)
    if plan.engine.has_passed_stop:
        warn(
            "Some trajectories start beyond the condition of an event that stops, and stay there. "
            "They never reach it, so they are not stopped. Move the start or the condition."
        )
    if piled := int(tally[Outcome.piled_up]):
        warn(
            f"In {piled:,} of {plan.size - plan.skipped:,} trajectories events came ever faster, "
            "so that time could not go on. Their outcome is piled_up, and stop_time says when."
        )
    if failed := int(tally[Outcome.failed]):
        again = " (sweep.rerun computes only these again)" if stored else ""
        warn(
            f"{failed:,} of {plan.size - plan.skipped:,} trajectories failed, and hold NaN. Check "
            "that the model is finite there, or try a larger max_steps, other tolerances or "
            f"another solver{again}."
        )


def report_forcing(plan: Plan, tally: np.ndarray) -> None:
    if tally[Outcome.unsettled] and plan.engine.has_unknown_forcing:
        warn(
            "No period could be read from the model's forcing, so a trajectory that keeps moving "
            "is unsettled. If the forcing does repeat, say when: Model(..., forcing_period=...)."
        )

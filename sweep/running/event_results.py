"""What a sweep of a model with events checks beforehand, and what its result holds of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sweep.dynamics.results import MEANINGS
from sweep.errors import InputError
from sweep.grid.grid import Grid
from sweep.model.events import check_timing, timing_parameters
from sweep.model.jumps import events_of
from sweep.model.model import Model
from sweep.running.settings import Settings
from sweep.store.layout import Column
from sweep_kernels.lanes import Table

# The last generation that a float can tell from the next, within the clock's blur.
_LAST_GENERATION = {"float64": 1e13, "float32": 2.5e5}


def check_events(
    model: Model, fixed: dict[str, np.ndarray], grid: Grid, settings: Settings
) -> None:
    for event in events_of(model):
        for what, name in timing_parameters(event).items():
            swept = [each for each in grid.swept if each.target.name == name]
            whole = any(not each.target.index for each in swept)
            for values in [each.array.data for each in swept] + [fixed[name]] * (not whole):
                check_timing(values, what, f"The event {event.name!r} reads {name!r}. Its")
    if settings.event_times and not events_of(model):
        raise InputError("event_times is for a model with events, and this one has none.")
    if model.discrete and (times := settings.times) is not None:
        if (broken := times[times != np.round(times)]).size:
            raise InputError(
                f"A discrete-time model has states only at whole times, not at {broken[0]:g}. Give "
                "generations, like times=range(100)."
            )
        if times[-1] > (last := _LAST_GENERATION[settings.dtype]):
            raise InputError(f"{settings.dtype} can count only {last:g} generations. Use fewer.")


def event_variables(
    model: Model, settings: Settings, state: dict[str, int], free: Callable[[str], str]
) -> dict[str, tuple[Any, dict[str, int]]]:
    """The type and the dimensions of each. `free` gives a name that the user has not taken."""
    events, real = events_of(model), np.dtype(settings.dtype)
    each = {free("event"): len(events)}
    kinds: dict[str, tuple[Any, dict[str, int]]] = {}
    if any(event.stop or event.when is not None for event in events):
        kinds |= {"stop_time": (real, {}), "stop_state": (real, state)}
    if events and settings.times is not None:
        kinds["event_count"] = np.int64, each
    if settings.event_times:
        kinds["event_time"] = real, each | {free("occurrence"): settings.event_times}
    if model.discrete and settings.times is None:
        modes = {"mode": len(model.species)}
        kinds |= dict.fromkeys(("multiplier_real", "multiplier_imag"), (real, modes))
    return kinds


def event_labels(model: Model, columns: dict[str, Column]) -> dict[str, list[str]]:
    counts = (
        each for each in columns.values() if each.attrs["long_name"] == MEANINGS["event_count"]
    )
    return {each.dims[0]: [str(event.name) for event in events_of(model)] for each in counts}


def without_generations(model: Model, results: Table) -> Table:
    """To the kernels, a map's generation is its first event."""
    names = {"event_count", "event_time"} & results.keys() if model.discrete else ()
    return results | {name: results[name][:, 1:] for name in names}

"""Read the parameters that differ from cell to cell, or from patch to patch."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sweep.arguments import as_numbers
from sweep.errors import InputError
from sweep.model.events import timing_parameters
from sweep.model.model import Model, free_target
from sweep.model.records import records_of


def names_parameter(model: Model, name: Any) -> bool:
    stem = str(name).partition("[")[0].strip()
    is_element = stem in model.params and model.params[stem].ndim > 0 and name.endswith("]")
    return name in model.params or is_element


def local_values(
    model: Model, given: Mapping[str, Any], cells: int, read: Callable[[Any, str], Any]
) -> dict[str, np.ndarray]:
    """Each parameter that `given` names, or names an element of, as (cells, ...).

    `read(value, what)` puts the cells on the first axis.
    """
    found: dict[str, np.ndarray] = {}
    targets = {key: free_target(model, key) for key in given}
    for key in sorted(given, key=lambda key: len(targets[key].index)):
        (name, index), what = targets[key], f"local[{key!r}]"
        check_may_vary(model, name)
        values, shape = as_numbers(read(given[key], what), what), model.params[name].shape
        wanted = (cells, *shape[len(index) :])
        if values.shape not in ((cells,), wanted):
            raise InputError(
                f"{what} has shape {values.shape}, but needs a value for each of {cells} places"
                + (f", or the shape {wanted}." if len(wanted) > 1 else ".")
            )
        whole = found.setdefault(
            name, np.array(np.broadcast_to(model.params[name], (cells, *shape)))
        )
        part: Any = (slice(None), *index)
        whole[part] = values.reshape(values.shape + (1,) * (len(wanted) - values.ndim))
    return found


def check_may_vary(model: Model, name: str) -> None:
    timing = {model._periods.forcing, *(model._periods.turns or ())}
    timing |= {each for event in model.events for each in timing_parameters(event).values()}
    if name in timing:
        raise InputError(
            f"{name!r} is a period or the time of an event, which has to be the same in all places."
        )
    if any(each.target.name == name for each in records_of(model)):
        raise InputError(f"{name!r} follows a record, so it cannot also differ between places.")

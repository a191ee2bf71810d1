"""What makes two sweeps the same: everything that can change a stored value or its label."""

import json
import re
from typing import Any

import numpy as np

from sweep.grid.grid import GridArray
from sweep.model.jumps import events_of
from sweep.model.records import records_of
from sweep.running.plan import Plan
from sweep.running.result_metadata import fixed_parameters, limits
from sweep.running.settings import FIRST_RULES
from sweep.store.manifest import Identity, hash_of

_MOST_SHOWN = 16
_EXTRAS = ("spectrum", "samples", "event_times")


def identify(plan: Plan) -> Identity:
    """All but the backend and solver, which are known once the model is compiled."""
    model, grid, settings = plan.model, plan.grid, plan.settings
    swept = {each.key for each in grid.swept}
    identity: dict[str, Any] = {
        "the": {
            "call": "run" if settings.times is None else "simulate",
            "order of dimensions": list(plan.dims),
            "times": None if settings.times is None else _summarised(settings.times),
        },
        "the model's": {
            "equations": {"hash": plan.engine.recipe.fingerprint.portable},
            "species": list(model.species),
            **{
                f"aux {name}": {"hash": each.fingerprint.portable}
                for name, each in plan.aux.items()
            },
        },
        "parameter": {name: _summarised(value) for name, value in fixed_parameters(plan).items()},
        "swept": {each.key: _summarised(each.array.data, each.array.dims) for each in grid.swept},
        "label": {
            name: {"hash": hash_of(coord.values, coord.dims)}
            for name, coord in grid.coords.items()
            if name not in swept
        },
        "initial": {"labels": _summarised(plan.starts.labels), "states": _starts(plan)},
        "setting": {
            **limits(plan),
            **plan.presence.attrs(model.species),
            **({} if plan.rules == FIRST_RULES else {"rules": plan.rules}),
            **{key: asked for key in _EXTRAS if (asked := getattr(settings, key))},
            "dtype": np.dtype(settings.dtype).name,
            "solver": _solver(settings.solver),
        },
    }
    if events := events_of(model):
        identity["the model's"]["events"] = [each.name for each in events]
    for each in records_of(model):
        identity["the model's"][f"record of {each.key}"] = {"hash": each.digest}
    return json.loads(json.dumps(identity))


def rules_of(identity: Identity) -> int:
    return identity["setting"].get("rules", FIRST_RULES)


def _solver(solver: Any) -> Any:
    """A name, or for a diffrax solver its options too, without the addresses of functions."""
    if isinstance(solver, str):
        return solver
    options = re.sub(r" at 0x[0-9a-f]+", "", repr(solver))
    return {"hash": hash_of(np.array([options])), "summary": f"{type(solver).__name__}(...)"}


def _starts(plan: Plan) -> dict[str, Any]:
    source = plan.starts.source
    if isinstance(source, GridArray):
        return _summarised(source.data, source.dims)
    _, numbers = source.shared
    return {
        "hash": hash_of(np.array(numbers), source.fingerprint.portable),
        "summary": "a function of p",
    }


def _summarised(values: np.ndarray, *context: Any) -> dict[str, Any]:
    if values.size <= _MOST_SHOWN:
        summary = str(values.tolist())
    elif values.dtype.kind == "f":
        summary = f"{values.size} values from {np.nanmin(values):g} to {np.nanmax(values):g}"
    else:
        summary = f"{values.size} values"
    return {"hash": hash_of(values, *context), "summary": summary}

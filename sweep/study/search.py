"""Whether a study searches for every attractor, or follows its starts."""

from typing import Any

from sweep.analysis.core.search_box import given_box
from sweep.arguments import whole_number
from sweep.errors import InputError
from sweep.model.model import Model

_OF_THE_SEARCH = ("bounds", "coarse")
_OF_STARTS = {
    "times": "follows no trajectory in time",
    "event_times": "follows no trajectory in time",
    "spectrum": "finds only the largest Lyapunov exponent",
    "samples": "keeps no peaks",
    "dtype": "works in float64",
}
_NO_CHANGE = {"spectrum": False, "samples": 0, "dtype": "float64"}
_GIVE_STARTS = "give starts, under [starts] or with --initial"


def choose_search(settings: dict[str, Any], model: Model) -> tuple[bool, dict[str, Any]]:
    """Whether to search, and the settings to call with. With no starts, the default is yes."""
    settings = dict(settings)
    asked = settings.pop("search", None)
    searches = model.initial is None if asked is None else asked
    if not searches:
        for key in [key for key in _OF_THE_SEARCH if key in settings]:
            raise InputError(
                f"{key} belongs to the search for attractors. Remove it, or ask for the search "
                "with search = true or --search."
            )
        if model.initial is None:
            raise InputError(f"The model has no starts. Allow the search, or {_GIVE_STARTS}.")
        return False, settings
    for key in [key for key in _OF_STARTS if key in settings]:
        if settings.pop(key) != _NO_CHANGE.get(key):
            raise InputError(
                f"The search for attractors {_OF_STARTS[key]}, so it does not take {key}. Remove "
                f"{key}, or {_instead_of_search(asked, model)}."
            )
    given_box(model, settings.get("bounds"))
    if "coarse" in settings:
        whole_number(settings["coarse"], "coarse", 2)
    return True, settings


def _instead_of_search(asked: bool | None, model: Model) -> str:
    """How to get a sweep from starts."""
    steps = ["turn the search off with search = false or --no-search"] * bool(asked)
    return " and ".join(steps + [_GIVE_STARTS] * (model.initial is None))

"""The model of a study, with its events, parameters, starts, dispersal and forcing."""

import inspect
import re
from collections.abc import Callable
from typing import Any

from sweep import models
from sweep.arguments import as_numbers
from sweep.errors import InputError
from sweep.model.dispersal import disperse
from sweep.model.equations.events import compile_events, parse_events
from sweep.model.equations.scope import Rates, Scope
from sweep.model.equations.start_formulas import read_starts
from sweep.model.equations.tokens import NAME
from sweep.model.equations.values import read_number
from sweep.model.events import named_events
from sweep.model.loading import load_model
from sweep.model.model import Model, with_sign
from sweep.model.periods import Periods
from sweep.model.records import records_of
from sweep.spelling import spelt_out, suggest
from sweep.study.document import Document
from sweep.study.forcing import driven_by, forcing_entries

_SOURCES = ("equations", "file", "builtin")


def built_in_models() -> dict[str, Callable[..., Model]]:
    members = {name: getattr(models, name) for name in models.__all__}
    return {name: each for name, each in members.items() if inspect.isfunction(each)}


def study_model(document: Document) -> Model:
    """The study's model, whose defaults are the study's [params] and [starts]."""
    with document.explaining("[params]"):
        params = {
            key: read_number(value, key) if isinstance(value, str) else value
            for key, value in document.section("params").items()
        }
    with document.explaining("[forcing]"):
        forcing = forcing_entries(document)
    with document.explaining("[model]"):
        model = _local_model(document, params)
    if starts := document.section("starts"):
        with document.explaining("[starts]"):
            model = model.replace(initial=read_starts(starts, _scope(model)))
    if "dispersal" in document.sections:
        with document.explaining("[dispersal]"):
            if "D" not in document.section("dispersal"):
                raise InputError("Dispersal needs a diffusion coefficient, like D = 1e-3.")
            model = disperse(model, **document.section("dispersal"))
    with document.explaining("[params]"):
        if model.space is not None and "equations" in document.section("model"):
            params.pop(model.space.along, None)  # it only declared the name
        model = model.replace(params={spelling(key, model): params[key] for key in params})
    for key, entry in forcing.items():
        with document.explaining(f"[forcing.{key}]"):
            model = driven_by(document, model, spelling(key, model), entry)
    return model


def spelling(key: str, model: Model) -> str:
    """The model's own spelling of a parameter: `alpha` may be typed for its `α`."""
    alike = [name for name in model.params if spelt_out(name) == spelt_out(key)]
    return alike[0] if len(alike) == 1 else key


def _local_model(document: Document, params: dict[str, Any]) -> Model:
    section = document.section("model")
    sources = [key for key in _SOURCES if key in section]
    if len(sources) != 1:
        raise InputError(f"A study needs exactly one of the keys {', '.join(_SOURCES)}.")
    for key, source in (("options", "builtin"), ("encoding", "file"), ("discrete", "equations")):
        if key in section and source not in section:
            raise InputError(f"{key} only goes with {source}. Remove it.")
    if "equations" in section:
        model = _from_equations(section, params, document)
    elif "file" in section:
        model = load_model(document.path(section["file"]), encoding=section.get("encoding"))
    else:
        model = _built_in(section["builtin"], section.get("options", {}))
    model = with_sign(model, section.get("nonnegative")).replace()
    if "events" in section and "equations" not in section:
        _add_events(model, section["events"], _swept_in_events(document) | params)
    model.name = section.get("name", model.name)
    forcing, angles = section.get("forcing_period"), section.get("angles")
    if periods := Periods.of(forcing, angles, model.species, model.params):
        if model.space is not None:
            raise InputError("This model disperses already. Declare its periods where it is made.")
        model._periods = periods
    return model


def _from_equations(section: dict[str, Any], params: dict[str, Any], document: Document) -> Model:
    """[params] declares the parameters that the equations use. Any other key is a slip."""
    whole = {key: value for key, value in params.items() if "[" not in key}
    equations, events = section["equations"], section.get("events", [])
    written = _words(equations) | _words(events)
    # A record declares its parameter, and will take the place of this value.
    lacking = written - set(map(spelt_out, whole))
    followed = {key: 0.0 for key in document.section("forcing") if spelt_out(key) in lacking}
    swept = _swept_in_events(document, besides=equations)
    model = Model.from_equations(
        equations, followed | swept | whole, events=events, discrete=section.get("discrete")
    )
    declared = [name for name in model.params if spelt_out(name) in written]
    for key in whole:
        if key not in declared and not re.search(
            rf"\b{re.escape(key)}\b", str(list(document.section("starts").values()))
        ):
            raise InputError(f"The equations have no parameter {key!r}. {suggest(key, declared)}")
    return model


def _add_events(model: Model, events: Any, params: dict[str, Any]) -> None:
    """To a model from a file or a built-in one. [params] declares what only they use."""
    if model.space is not None or records_of(model):
        raise InputError("This model disperses or is driven already. Add events where it is made.")
    written = _words(events) - set(map(spelt_out, (*model.params, *model.species)))
    model.params = model.params | {
        key: as_numbers(value, f"Parameter {key!r}")
        for key, value in params.items()
        if spelt_out(key) in written
    }
    # A name that is a species too is a parameter of XPPAUT that events change.
    fixed = {key: value for key, value in model.params.items() if key not in model.species}
    added = compile_events(parse_events(events), Scope(model.species, fixed))
    model.events = named_events([*model.events, *added], model.params)


def _swept_in_events(document: Document, besides: Any = "") -> dict[str, float]:
    """The grid declares a parameter that only added events use. Its value here is never run."""
    written = _words(document.section("model").get("events", [])) - _words(besides)
    return {key: 1.0 for key in document.section("grid") if spelt_out(key) in written}


def _words(text: Any) -> set[str]:
    """The names in text, or in a list or table of it."""
    parts = text.values() if isinstance(text, dict) else [text] if isinstance(text, str) else text
    return {spelt_out(word) for part in parts for word in re.findall(NAME, str(part))}


def _built_in(name: str, options: dict[str, Any]) -> Model:
    known = built_in_models()
    build = known.get(name.lower().replace("-", "_"))
    if build is None:
        raise InputError(
            f"There is no built-in model {name!r}. {suggest(name, known)} The name of a model "
            "file ends in .ode, .txt or .py."
        )
    accepted = inspect.signature(build).parameters
    if not any(each.kind is each.VAR_KEYWORD for each in accepted.values()):
        for option in options:
            if option not in accepted:
                raise InputError(f"{name} has no option {option!r}. {suggest(option, accepted)}")
    return build(**options)


def _scope(model: Model) -> Scope:
    """The names that the formulas of a start may use."""
    if isinstance(model.rhs, Rates):
        return model.rhs.scope
    along = {model.space.along: 0.0} if model.space else {}
    return Scope(model.species, {**model.params, **along})

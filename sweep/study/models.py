"""The model of a study, with its events, parameters, starts, dispersal and forcing."""

import inspect
import re
from collections.abc import Callable
from typing import Any

from sweep import models
from sweep.arguments import as_numbers
from sweep.errors import InputError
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
from sweep.study.files import spelling
from sweep.study.forcing import driven_by, forcing_entries
from sweep.study.space import plan_space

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
        model, scope = _local_model(document, params)
    params = {spelling(key, model): value for key, value in params.items()}
    if disperses := "dispersal" in document.sections:
        with document.explaining("[dispersal]"):
            in_space = plan_space(document, model, scope)
    if starts := document.section("starts"):
        with document.explaining("[starts]"):
            model = model.replace(initial=read_starts(starts, scope))
    if disperses:
        with document.explaining("[params]"):
            model = model.replace(params={k: params[k] for k in params if k in model.params})
        with document.explaining("[dispersal]"):
            model = in_space(model)
    with document.explaining("[params]"):
        if (space := model.space) is not None:
            # Each place has its own value, so that of [params] only declared the name.
            own = [*space.maps, *space.per_patch] * disperses
            own += space.coordinates * ("equations" in document.section("model"))
            params = {key: value for key, value in params.items() if key not in own}
        model = model.replace(params={spelling(key, model): params[key] for key in params})
    for key, entry in forcing.items():
        with document.explaining(f"[forcing.{key}]"):
            model = driven_by(document, model, spelling(key, model), entry)
    return model


def _local_model(document: Document, params: dict[str, Any]) -> tuple[Model, Scope]:
    """With the names that the study's other formulas may use."""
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
    scope = _scope(model)
    _add_parameters(model, scope, document, params)
    if "events" in section and "equations" not in section:
        if model.space is not None or records_of(model):
            raise InputError("This model disperses or is driven. Add events where it is made.")
        added = compile_events(parse_events(section["events"]), scope)
        model.events = named_events([*model.events, *added], model.params)
    model.name = section.get("name", model.name)
    forcing, angles = section.get("forcing_period"), section.get("angles")
    if periods := Periods.of(forcing, angles, model.species, model.params):
        if model.space is not None:
            raise InputError("This model disperses already. Declare its periods where it is made.")
        model._periods = periods
    return model, scope


def _from_equations(section: dict[str, Any], params: dict[str, Any], document: Document) -> Model:
    """[params] declares the parameters that the equations use. Any other key is a slip."""
    equations, events = section["equations"], section.get("events", [])
    written, dispersal = _words([equations, events]), document.section("dispersal")
    whole = {
        key: value
        for key, value in params.items()
        if "[" not in key and (spelt_out(key) in written or not _is_movement(key, dispersal))
    }
    # What has its values from elsewhere needs none here. This one is never used.
    lists = [
        each for key in ("along", "local") if isinstance(each := dispersal.get(key), list | dict)
    ]
    elsewhere = [*document.section("forcing"), *(str(key) for each in lists for key in each)]
    elsewhere += [
        key for key in document.section("grid") if spelt_out(key) not in _words(equations)
    ]
    lacking = written - set(map(spelt_out, whole))
    given = {key: 1.0 for key in elsewhere if spelt_out(key) in lacking} | whole
    model = Model.from_equations(equations, given, events=events, discrete=section.get("discrete"))
    declared = [name for name in model.params if spelt_out(name) in written]
    others = _words([document.section("starts"), *_movement(document)])
    for key in whole:
        if key not in declared and spelt_out(key) not in others:
            raise InputError(f"The equations have no parameter {key!r}. {suggest(key, declared)}")
    return model


def _is_movement(key: str, dispersal: dict[str, Any]) -> bool:
    """Whether dispersal will add this parameter."""
    is_flow = key == "inflow" or key.partition("_")[0] == "velocity"
    return bool(dispersal) and (key == dispersal.get("coefficient", "D") or is_flow)


def _movement(document: Document) -> list[Any]:
    return [document.section("dispersal").get(key) for key in ("D", "velocity")]


def _add_parameters(model: Model, scope: Scope, document: Document, params: dict[str, Any]) -> None:
    """Those that only added events or formulas of movement use. The grid may declare an event's."""
    in_events = _words(document.section("model").get("events"))
    written = in_events | _words(_movement(document))
    given = {key: 1.0 for key in document.section("grid") if spelt_out(key) in in_events} | params
    scope.declare(
        {k: as_numbers(v, f"Parameter {k!r}") for k, v in given.items() if spelt_out(k) in written}
    )
    new = given.keys() & scope.params.keys() - model.params.keys()
    if model.space is None:
        model.params = model.params | {key: scope.params[key] for key in given if key in new}


def _words(text: Any) -> set[str]:
    """The names in text, or in lists and tables of it."""
    if isinstance(text, list | dict):
        return set().union(*map(_words, text.values() if isinstance(text, dict) else text))
    return set(map(spelt_out, re.findall(NAME, text))) if isinstance(text, str) else set()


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
    if isinstance(model.rhs, Rates):
        return model.rhs.scope
    if model.space is None:
        return Scope(model.species, model.params)
    local = model.space.local.params  # a formula sees one place's values
    own = {name: local.get(name, 0.0) for name in (*model.space.fixed, *model.space.per_patch)}
    return Scope(model.species, model.params | own)

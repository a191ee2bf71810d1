"""Models in a user's own Python file."""

import inspect
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from sweep.errors import InputError, ModelError
from sweep.model.model import Model
from sweep.spelling import suggest
from sweep_kernels.placement import on_host


def model_from_python(text: str, path: Path, name: str | None) -> Model:
    """Run the file, and take the Model called `name`, or the one that function `name` returns.

    With no name, take the one called `model`, or else the only one.
    """
    # Unlike an import, this never meets stale bytecode. And as the module does not stay in
    # sys.modules, cloudpickle sends its functions to a cluster by value.
    module = ModuleType("_sweep_model_file")
    module.__file__ = str(path)
    with _running(module, path):
        exec(compile(text, str(path), "exec"), vars(module))
    found = _chosen(vars(module), path, name)
    if inspect.isfunction(found):
        if _needs_arguments(found):
            raise ModelError(
                f"{name} in {path} is a function that needs arguments. If it is a right-hand "
                f"side, add model = sweep.Model({name}, species=[...], params={{...}})."
            )
        with _running(module, path):
            found = found()
    if not isinstance(found, Model):
        raise ModelError(f"{name} in {path} gives a {type(found).__name__}, not a sweep.Model.")
    return found


def _chosen(names: dict[str, Any], path: Path, name: str | None) -> Any:
    models = [key for key, value in names.items() if isinstance(value, Model)]
    if name is not None:
        if name not in names:
            functions = [key for key, value in names.items() if inspect.isfunction(value)]
            raise InputError(f"{path} defines no {name!r}. {suggest(name, models + functions)}")
        return names[name]
    if "model" in models or len(models) == 1:
        return names["model" if "model" in models else models[0]]
    if models:
        raise InputError(
            f"{path} defines several models: {', '.join(models)}. Name one, like "
            f"{path}:{models[0]}."
        )
    raise InputError(
        f"{path} defines no sweep.Model. Add model = sweep.Model(rhs, species, params), or name "
        f"a function that returns one, like {path}:make_model."
    )


def _needs_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return True
    return False


@contextmanager
def _running(module: ModuleType, path: Path) -> Iterator[None]:
    """Let the file import its neighbours, and report its errors by line."""
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    try:
        with on_host():  # else the file's own jnp arrays would be rounded to float32
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        if isinstance(error, SyntaxError) and not lines:
            where, what = f", line {error.lineno}", error.msg
        else:
            where, what = f", line {lines[-1]}" if lines else "", str(error)
        raise ModelError(f"{path}{where}: {type(error).__name__}: {what}") from error
    finally:
        sys.modules.pop(module.__name__, None)
        if folder in sys.path:
            sys.path.remove(folder)

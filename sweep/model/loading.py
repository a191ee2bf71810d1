"""Load a model from a file, by its kind."""

import os
import re
from pathlib import Path

from sweep.decoding import read_text
from sweep.errors import InputError
from sweep.model.equations.compiler import compile_statements
from sweep.model.equations.statements import parse_statements
from sweep.model.equations.tokens import MOST_CHARACTERS, Source
from sweep.model.equations.xppaut.model import compile_ode
from sweep.model.model import Model, with_sign
from sweep.model.python_file import model_from_python

_SUFFIXES = (".ode", ".xpp", ".txt", ".eqs", ".py")


def load_model(
    path: str | os.PathLike[str], *, nonnegative: bool | None = None, encoding: str | None = None
) -> Model:
    """Read a model from a file.

    Args:
        path: An XPPAUT file (.ode or .xpp), equations as text (.txt or .eqs), or a Python file. The
            first two are parsed. A Python file is run; `"file.py:name"` picks one of its models, or
            a function that returns one.
        nonnegative: Whether the states are abundances. XPPAUT and equation files cannot say so
            themselves, and are otherwise taken as general ODEs.
        encoding: The code page of a file that is not Unicode, like `"cp1253"`.

    Returns:
        The model that the file defines.

    Raises:
        InputError: The file is missing, or its ending is none of these.
        ParseError: The equations cannot be read.
        ModelError: The Python file fails, or what it gives is not a model.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("logistic.txt").write_text("dN/dt = r*N*(1 - N/K); r = 1; K = 10")
        >>> sweep.load_model("logistic.txt", nonnegative=True)
        Model('logistic', species=['N'], params=['r', 'K'])
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load_model takes the path of a file, not {type(path).__name__}.")
    named = re.fullmatch(r"(.+\.py):(\w+)", os.fspath(path), re.IGNORECASE)
    file = Path(named[1] if named else path).expanduser()
    suffix = file.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(
            f"{str(file)!r:.200} is not a model file: its name must end in "
            f"{', '.join(_SUFFIXES)}. For equations in a string, use Model.from_equations."
        )
    text = read_text(file, MOST_CHARACTERS, encoding, comment="#")
    if suffix == ".py":
        model = model_from_python(text, file, named[2] if named else None)
    elif suffix in (".ode", ".xpp"):
        model = Model(**compile_ode(Source(text, str(file)), file.parent), name=file.stem)
    else:
        model = Model(
            **compile_statements(parse_statements(Source(text, str(file))), name=file.stem)
        )
    return with_sign(model, nonnegative)

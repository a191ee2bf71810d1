"""The tables that a study names, and the spelling of its parameters."""

from typing import Any

import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.model.model import Model
from sweep.spelling import spelt_out, suggest
from sweep.study.document import Document
from sweep.study.sections import Types
from sweep.tables.reading import read_table

_READING: Types = {
    **dict.fromkeys(("sheet", "delimiter", "decimal", "encoding"), (str,)),
    "header": (int,),
}
TABLE_OPTIONS: Types = {**_READING, "rename": (dict,)}


def spelling(key: str, model: Model) -> str:
    """The model's own spelling of a parameter: `alpha` may be typed for its `α`."""
    alike = [name for name in model.params if spelt_out(name) == spelt_out(key)]
    return alike[0] if len(alike) == 1 else key


def table_of(
    document: Document, file: str, entry: dict[str, Any], model: Model | None = None
) -> pd.DataFrame:
    options = {name: entry[name] for name in _READING if name in entry}
    return renamed(read_table(document.path(file), model=model, **options), entry)


def renamed(data: Any, entry: dict[str, Any]) -> Any:
    """`rename = { temperature = "x" }` makes a column or variable stand for a parameter."""
    renames = entry.get("rename", {})
    names = list(data.variables if isinstance(data, xr.Dataset) else data.columns)
    for old, new in renames.items():
        if old not in names:
            raise InputError(f"There is no {old!r} to rename. {suggest(old, names)}")
        after = [renames.get(name, name) for name in names]
        if not isinstance(new, str) or after.count(new) > 1:
            raise InputError(f"{old!r} cannot be renamed to {new!r}. Give a name not yet in use.")
    return data.rename(renames) if isinstance(data, xr.Dataset) else data.rename(columns=renames)

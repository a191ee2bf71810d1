"""The network of a study: a matrix of weights, or a list of links."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sweep.decoding import read_start, read_text
from sweep.errors import InputError
from sweep.model.local_values import names_parameter
from sweep.model.model import Model
from sweep.model.places import PATCH
from sweep.study.document import Document
from sweep.study.files import table_of
from sweep.tables.cells import Row
from sweep.tables.delimited import delimited_rows, dialect
from sweep.tables.reading import MOST_BYTES

_ENDS = (("from", "to"), ("source", "target"))
_FORMS = (
    "A network is a square matrix, or a list of links with the columns from, to and perhaps weight."
)


def read_network(
    document: Document, model: Model, given: Any, directed: bool | None, local: Any
) -> tuple[Any, Any]:
    """The `network` and `local` of `patches`. `given` is a matrix, or the entry of a table."""
    if isinstance(given, dict):
        path = document.path(given["table"])
        rows = _rows(path, given)
        if rows and all(row.numbers == len(row.cells) == len(rows) for row in rows):
            given = [[_number(cell, path) for cell in row.cells] for row in rows]
        else:
            # Under an empty corner, even numbers are names.
            header = {"header": rows[0].line} if rows and rows[0].cells[0] == "" else {}
            table = table_of(document, given["table"], header | given)
            if (links := _links(table, path)) is not None:
                return _from_links(model, links, directed, local)
            given = _named_matrix(table, path)
    if directed is not None:
        raise InputError(f"directed is for a list of links, and this is a matrix. {_FORMS}")
    return given, local


def _rows(path: Path, entry: dict[str, Any]) -> list[Row]:
    """Of a text file, as they stand: a plain matrix has no header."""
    if "header" in entry or read_start(path, 2) == b"PK":
        return []
    text = read_text(path, MOST_BYTES, entry.get("encoding"))
    text, delimiter = dialect(text, str(path), entry.get("delimiter"))
    return [row for row in delimited_rows(text, str(path), delimiter) if not row.comment]


def _number(cell: Any, path: Path) -> float:
    try:
        return float(cell)
    except ValueError:
        raise InputError(
            f"{path} holds {cell!r}. Write its numbers like 0.5, or add a row of names above them."
        ) from None


def _named_matrix(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    if table.shape[1] == len(table) + 1:
        return table.set_index(table.columns[0])
    if table.shape[1] != len(table):
        raise InputError(
            f"{path} has {len(table)} rows and the columns {list(table)!s:.200}. {_FORMS}"
        )
    return table


def _links(table: pd.DataFrame, path: Path) -> pd.DataFrame | None:
    table = table.rename(columns=lambda name: str(name).strip().lower())
    ends = next((list(pair) for pair in _ENDS if set(pair) <= set(table)), None)
    if ends is None:
        return None
    numeric = [name for name in table.select_dtypes("number") if name not in ends]
    if "weight" not in table and numeric:
        raise InputError(
            f"{path} has the column {numeric[0]!r}, but none called weight. If it holds the "
            "weights, rename it. Otherwise remove it, and every link has the weight 1."
        )
    weights = pd.to_numeric(table["weight"], errors="coerce") if "weight" in table else 1.0
    links = pd.DataFrame({"from": _names(table[ends[0]]), "to": _names(table[ends[1]])})
    links["weight"] = weights
    if (blank := links.isna().any(axis=1) | (links == "").any(axis=1)).any():
        raise InputError(f"Link {blank.argmax() + 1} of {path} lacks an end, or a numeric weight.")
    return links


def _names(column: pd.Series) -> pd.Series:
    """As text, so that a site's number is the same however each file was read."""
    is_whole = column.dtype.kind == "f" and not (column.dropna() % 1).any()
    return (column.astype("Int64") if is_whole else column).astype("string").fillna("").astype(str)


def _from_links(
    model: Model, links: pd.DataFrame, directed: bool | None, local: Any
) -> tuple[Any, pd.DataFrame]:
    from scipy.sparse import coo_array

    if directed is None:
        raise InputError(
            "Say whether each link of the list goes one way, with directed = true (--directed), "
            "or both ways, with directed = false (--undirected)."
        )
    if not directed:
        back = links.rename(columns={"from": "to", "to": "from"})
        links = pd.concat([links, back[back["from"] != back["to"]]])
    if len(twice := links[links.duplicated(["from", "to"])]):
        raise InputError(
            f"The link from {twice['from'].iloc[0]} to {twice['to'].iloc[0]} is listed twice. Keep "
            f"one{'' if directed else ', or say that the links are directed'}."
        )
    sites = _sites(model, {*links["from"], *links["to"]}, local)
    ends = tuple(sites.index.astype(str).get_indexer(links[end]) for end in ("from", "to"))
    return coo_array((links["weight"].to_numpy(float), ends), (len(sites),) * 2), sites


def _sites(model: Model, linked: set[str], local: Any) -> pd.DataFrame:
    """A row for each patch, under its name. A table may add patches that have no link."""
    if isinstance(local, pd.DataFrame):
        keys = [PATCH] if PATCH in local else [k for k in local if not names_parameter(model, k)]
        keys = [k for k in keys if linked <= set(_names(local[k])) and local[k].is_unique]
        if len(keys) != 1:
            raise InputError(
                f"One column of the table of sites must name each patch once, and so all of "
                f"{sorted(linked)!s:.200}. Call it {PATCH}."
            )
        return _in_order(local.drop(columns=keys).set_index(_names(local[keys[0]])))
    sites = _in_order(pd.DataFrame(index=sorted(linked)))
    names = sites.index.astype(str).tolist()
    for key, values in (local or {}).items():
        if len(values) != len(names) or (isinstance(values, dict) and set(values) != linked):
            raise InputError(f"local needs a value of {key} for each of {names!s:.200}.")
        sites[key] = [values[name] for name in names] if isinstance(values, dict) else values
    return sites


def _in_order(sites: pd.DataFrame) -> pd.DataFrame:
    """Patches that are numbered come by their numbers."""
    if all(name.isdecimal() and name == str(int(name)) and len(name) < 18 for name in sites.index):
        return sites.set_index(sites.index.astype(np.int64)).sort_index()
    return sites

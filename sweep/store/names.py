"""The names that a store can hold. Each variable and label is a folder of its name."""

import re
from typing import Any

from sweep.store.metadata import DOCUMENT, RECORDS

LONGEST_NAME = 255
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*]|[. ]$|^(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[1-9¹²³]) *(\.|$)', re.IGNORECASE
)


def zarr_allows(name: Any) -> bool:
    return (
        isinstance(name, str)
        and name.replace("\N{NO-BREAK SPACE}", " ").isprintable()
        and not {"/", "\\"} & set(name)
        and name.strip(". ") not in ("", DOCUMENT, RECORDS)
        and not name.startswith("__")
        and len(name.encode()) <= LONGEST_NAME
    )


def windows_allows(name: str) -> bool:
    return not _NOT_ON_WINDOWS.search(name)

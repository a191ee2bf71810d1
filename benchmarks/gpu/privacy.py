"""Keep a user's name, machine and folders out of a report that they may send on."""

import getpass
import platform
import re
from contextlib import suppress

# A folder's name may hold spaces, so a path runs to the last separator before a quote or a flag.
_PATH = re.compile(
    r"""(?<![\w)])(?:[A-Za-z]:|~|\.\.?)?[/\\](?=\S)(?:(?:(?! --)[^'"\n])*[/\\])?[^\s'"]*"""
)
_LONGEST = 400


def anonymous(text: str) -> str:
    text, names = _PATH.sub("(a path)", text), [platform.node()]
    with suppress(KeyError, OSError):  # a container's user may have no name
        names.append(getpass.getuser())
    for name in filter(None, names):
        text = re.sub(rf"\b{re.escape(name)}\b", "(a name)", text)
    return text


def in_brief(error: Exception) -> str:
    """As it can stand in the cell of a table."""
    text = anonymous(f"{type(error).__name__}: {error}").replace("|", "/")
    return " ".join(text.split())[:_LONGEST]

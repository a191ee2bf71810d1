"""The one place where a user's file becomes text."""

import codecs
import re
import unicodedata
from pathlib import Path

from sweep.errors import InputError, ParseError
from sweep.spelling import suggest
from sweep.warn import warn

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = (
    "\ufeff\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2066\u2067\u2068\u2069\xad"
)
_TIDIED = {
    "\xa0": " ",
    **dict.fromkeys("\r\x85\u2028\u2029", "\n"),
    **dict.fromkeys(_INVISIBLE, ""),
}
# Other code pages, read as Windows-1252, give runs of accents, lone ones, or signs in words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[\ufffdƒ]|\b[Á-ÖØ-ßá-öø-ÿ]\d*\b|[A-Za-z][‚„†‡ˆ‰‹˜›¡-¬¯¶¸¹³¼-¿][a-z]"
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    data = read_start(path, limit + 1)
    if len(data) > limit:
        raise ParseError(f"{path} is larger than the limit of {limit / 1e6:g} MB for such a file.")
    return data


def read_start(path: Path, count: int) -> bytes:
    """The first `count` bytes of a file."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        alike = sorted(each.name for each in path.parent.glob("*") if each.suffix == path.suffix)
        hint = f" {suggest(path.name, alike)}" if alike else ""
        raise InputError(f"There is no file {str(path)!r}.{hint}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{str(path)!r} cannot be read: {reason}.") from None


def read_text(
    path: Path, limit: int, encoding: str | None = None, *, comment: str | None = None
) -> str:
    """The text of a file, tidied. See `decode`."""
    return decode(read_bytes(path, limit), str(path), encoding, comment=comment)


def decode(
    data: bytes, name: str, encoding: str | None = None, *, comment: str | None = None
) -> str:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-16, UTF-8 or Windows-1252.

    The last is a guess, so it gives a warning, or an error where the result does not look
    Western. What follows the mark `comment` on a line may be in any code page.
    """
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(codec or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if codec:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ParseError(
                f"{name}, line {line}: this is not valid {codec}. Save the file again as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            _check_guess(tidy(text), data, name, comment)
    text = tidy(text.rstrip("\0\x1a"))
    if "\0" in text:
        raise ParseError(f"{name} is not a text file. Save it as plain text, in UTF-8.")
    return text


def tidy(text: str) -> str:
    """`text` with one kind of line end, space and accent, and without invisible marks."""
    text = unicodedata.normalize("NFC", text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
    for old, new in _TIDIED.items():  # many times faster than one pattern
        if old in text:
            text = text.replace(old, new)
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0) * 4:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0) * 4:
        return "utf-16-be"
    return None


def _check_guess(text: str, data: bytes, name: str, comment: str | None) -> None:
    lines = text.split("\n")
    lines = [line.partition(comment)[0] for line in lines] if comment else lines
    doubtful = [(number, line) for number, line in enumerate(lines, 1) if not line.isascii()]
    if not doubtful:
        return
    mend = "Save it as UTF-8, or name its encoding, like encoding='cp1250'."
    partly_utf8 = not data.decode("utf-8", errors="ignore").isascii()
    for number, line in doubtful:
        if partly_utf8 or _NOT_WESTERN.search(line):
            raise ParseError(
                f"{name}, line {number}: the file is not UTF-8, and its code page cannot be "
                f"told from {line.strip()!r:.60}. {mend}"
            )
    number, line = doubtful[0]
    warn(
        f"{name} is not UTF-8, and was read as Windows-1252: line {number} is "
        f"{line.strip()!r:.60}. Is that wrong? {mend}"
    )

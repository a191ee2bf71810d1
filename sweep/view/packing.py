"""Numbers and text in the compact form that assets/unpack.js reads."""

import base64
import json
import zlib
from typing import Any

import numpy as np

DIGITS = 4

_LEAST = 10 ** (DIGITS - 1)
_PER_DECADE = 9 * _LEAST
_DECADES_BELOW_ONE = 325
_NAN, _INFINITY = 1, 2


def rounded(values: np.ndarray) -> np.ndarray:
    """Each value to `DIGITS` digits, as an integer. Unlike float32, this keeps a rare 1e-200."""
    values = np.asarray(values, np.float64)
    codes = np.where(np.isnan(values), _NAN, _INFINITY * np.isinf(values)).astype(np.int32)
    ordinary = np.isfinite(values) & (values != 0)
    logarithm = np.log10(abs(values[ordinary]))
    decade = np.floor(logarithm)
    digits = np.rint(_LEAST * 10 ** (logarithm - decade))
    codes[ordinary] = (decade + _DECADES_BELOW_ONE) * _PER_DECADE + digits - _LEAST
    return np.where(values < 0, -codes, codes)


def packed_integers(values: np.ndarray) -> str:
    """Neighbours are alike, so their differences, sorted by byte, deflate to little."""
    steps = np.diff(values.astype(np.int32, copy=False).ravel(), prepend=np.int32(0))
    unsigned = ((steps << 1) ^ (steps >> 31)).astype("<i4", copy=False)
    return _deflated(unsigned.view(np.uint8).reshape(-1, 4).T.tobytes())


def packed_json(value: Any) -> str:
    return _deflated(json.dumps(value, allow_nan=False, separators=(",", ":")).encode())


def _deflated(data: bytes) -> str:
    """Base64 has no character that means anything to HTML, whatever a label holds."""
    return base64.b64encode(zlib.compress(data)).decode("ascii")

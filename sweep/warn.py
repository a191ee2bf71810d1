"""Warnings that point at the user's own line, however deep they arise."""

import sys
import warnings
from pathlib import Path
from types import FrameType

from sweep.errors import SweepWarning

_PACKAGE = str(Path(__file__).parent / "_")[:-1]


def warn(message: str) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SweepWarning, stacklevel=level)

"""An axis for a swept coordinate, whatever its order, spacing or type."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sweep.errors import InputError
from sweep.model.places import PATCH
from sweep.plot import style
from sweep.spelling import suggest

_SCALES = ("linear", "log")
_MOST_TICKS = 24


@dataclass(frozen=True)
class Axis:
    title: str
    order: np.ndarray  # sorts the coordinate
    centres: np.ndarray  # increasing
    scale: str = "linear"
    ticks: list[str] | None = None  # for a coordinate that is not a number

    @classmethod
    def of(cls, coordinate: xr.DataArray, scale: str | None = None) -> "Axis":
        """With no `scale`, values spaced by ratios get a log axis, which may also hold zero."""
        cls.check_scale(scale)
        title = style.label(coordinate.attrs.get("long_name", coordinate.name))
        if units := coordinate.attrs.get("units"):
            title += f" ({style.text(units)})"
        values = coordinate.values.ravel()
        if values.dtype.kind not in "iuf":
            order = np.arange(values.size)
            return cls(title, order, order * 1.0, ticks=[style.text(each) for each in values])
        order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
        centres = values[order].astype(float)
        if scale is None:
            scale = "log" if _spaced_by_ratios(np.unique(centres)) else "linear"
        if scale == "log" and (centres[0] < 0 or centres[-1] <= 0):
            raise InputError(f"{coordinate.name!r} is not positive, so it has no log scale.")
        return cls(title, order, centres, "symlog" if scale == "log" and not centres[0] else scale)

    @staticmethod
    def check_scale(scale: str | None) -> None:
        if scale is not None and scale not in _SCALES:
            raise InputError(f"Unknown scale {scale!r}. {suggest(scale, _SCALES)}")

    def apply(self, ax: Axes, which: str) -> None:
        """Set the scale, title and ticks of `ax`'s "x" or "y" axis."""
        options: dict[str, Any] = {}
        if self.scale == "symlog":
            options = {"linthresh": self.centres[self.centres > 0][0], "linscale": 0.35}
        if self.scale != "linear" or getattr(ax, f"get_{which}scale")() != "linear":
            getattr(ax, f"set_{which}scale")(self.scale, **options)  # which resets the ticks
        getattr(ax, f"set_{which}label")(self.title, fontsize=style.FONT_SIZE)
        if self.title == PATCH and self.scale == "linear":
            getattr(ax, f"{which}axis").set_major_locator(MaxNLocator("auto", integer=True))
        if self.ticks is not None:
            every = -(-len(self.ticks) // _MOST_TICKS)
            turned = {"rotation": 45, "ha": "right"} if which == "x" else {}
            getattr(ax, f"set_{which}ticks")(self.centres[::every], self.ticks[::every], **turned)

    def edges(self, ax: Axes, which: str) -> np.ndarray:
        """The borders of the cells, halfway between the centres as `ax` shows them."""
        transform = getattr(ax, f"{which}axis").get_transform()
        shown = transform.transform(self.centres)
        if shown[0] == shown[-1]:
            return transform.inverted().transform(shown[0] + np.linspace(-0.5, 0.5, shown.size + 1))
        beyond = np.pad(shown, 1, mode="reflect", reflect_type="odd")
        return transform.inverted().transform((beyond[1:] + beyond[:-1]) / 2)


def _spaced_by_ratios(values: np.ndarray) -> bool:
    positive = values[values > 0]
    if len(positive) < 3 or values[0] < 0 or positive[-1] < 9 * positive[0]:
        return False
    steps, ratios = np.diff(positive), np.diff(np.log(positive))
    return bool(ratios.std() / ratios.mean() < 0.5 * steps.std() / steps.mean())

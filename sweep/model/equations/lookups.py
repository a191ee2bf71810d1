"""A function given by its values at some points, as one step of a program."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from sweep_kernels.switches.tables import Knots, interpolate


@dataclass(frozen=True, eq=False)
class Lookup:
    """Without `values`, they are the step's further inputs. Ends stay, unless extrapolated."""

    knots: Knots
    values: np.ndarray | None
    hold: bool = False
    extrapolate: bool = False

    def traced(self, x: Any, *values: Any) -> Any:
        given = jnp.stack(list(map(jnp.asarray, values))) if values else self.values
        return interpolate(self.knots, given, x, hold=self.hold, extrapolate=self.extrapolate)

    def plain(self, x: Any, *values: Any) -> Any:
        """For numbers that are known as the text is read."""
        points, given = self.knots.points, np.array(values) if values else self.values
        assert given is not None
        at = np.clip(np.searchsorted(points, x, "right") - 1, 0, len(points) - 2 + self.hold)
        if self.hold:
            return given[at]
        share = (x - points[at]) / (points[at + 1] - points[at])
        share = share if self.extrapolate else np.clip(share, 0, 1)
        return (1 - share) * given[at] + share * given[at + 1]

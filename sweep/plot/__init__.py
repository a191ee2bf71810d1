"""Figures of results. Each takes `ax` to draw in and `path` to save to, and returns its Figure."""

from sweep.plot.gradient import gradient
from sweep.plot.spatial import profiles, space_time
from sweep.plot.stability import stability
from sweep.plot.summary import summary
from sweep.plot.trajectories import trajectories

__all__ = ["gradient", "profiles", "space_time", "stability", "summary", "trajectories"]

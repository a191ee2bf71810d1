"""Nearest neighbours. Most calls need none, and should not wait for SciPy's import."""

from typing import Any

import numpy as np


def tree_of(points: np.ndarray, **options: Any) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, **options)

"""The types of the arguments that many calls take."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

# The types that name these are quoted, so that nothing is imported early.
if TYPE_CHECKING:
    import diffrax
    import distributed
    import jax
    import pandas as pd
    import scipy.sparse
    import xarray as xr

Store: TypeAlias = str | os.PathLike[str]
"""A path or an fsspec URL."""

Values: TypeAlias = Mapping[str, ArrayLike]
"""A number or an array for each name."""

Points: TypeAlias = (
    "Mapping[str, ArrayLike | os.PathLike[str]] | pd.DataFrame | xr.Dataset | xr.DataArray"
    " | pd.Series | str | os.PathLike[str]"
)
"""Values for each parameter, a table, maps, or the path of a table or a map."""

Over: TypeAlias = "Points | Sequence[Points] | None"
"""The points of a sweep. A list gives the product of its parts."""

Start: TypeAlias = ArrayLike | Mapping[str, float] | Callable[..., ArrayLike]
"""A number for each species, in order or by name, or a function of the parameters."""

Initial: TypeAlias = "Start | Mapping[str, Start] | xr.DataArray | None"
"""One start, a start for each label, or one for each point."""

Span: TypeAlias = Sequence[float] | np.ndarray
"""The lowest and the highest value of a parameter."""

Bounds: TypeAlias = Span | Mapping[str, Span] | None
"""A box of states: `(low, high)` for all species, or for each by name."""

PerSpecies: TypeAlias = float | Sequence[float] | np.ndarray | Mapping[str, float]
"""One number for all species, or one for each, in order or by name."""

MovementRate: TypeAlias = (
    PerSpecies
    | Callable[..., ArrayLike]
    | Sequence[float | Callable[..., ArrayLike]]
    | Mapping[str, float | Callable[..., ArrayLike]]
)
"""A number or a function of a place's parameters: one for all species, or one for each."""

Boundary: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str]]
"""One kind for all ends, a pair for the low end and the high one, or either for each axis."""

Map: TypeAlias = "ArrayLike | xr.DataArray"
"""A value for each cell or patch."""

Local: TypeAlias = "Mapping[str, Map] | xr.Dataset | xr.DataArray"
"""Values in each cell or patch, for each of some parameters."""

Weights: TypeAlias = "ArrayLike | pd.DataFrame | scipy.sparse.sparray | scipy.sparse.spmatrix"
"""The weight of the link from the patch of each row to that of each column."""

Solver: TypeAlias = "str | diffrax.AbstractSolver | type[diffrax.AbstractSolver]"
"""A solver's name, or a diffrax solver."""

Device: TypeAlias = "str | jax.Device | Sequence[jax.Device] | None"
"""A name like `"cpu"` or `"gpu:0"`, or entries of `jax.devices()`."""

Client: TypeAlias = "distributed.Client | None"
"""The client of a Dask cluster."""


class _Integration(TypedDict, total=False):
    rtol: float | None
    atol: PerSpecies | None
    solver: Solver
    backend: str
    t_max: float | None
    max_steps: int | None
    max_step: float | None
    device: Device


class SolverOptions(_Integration, total=False):
    """The options that analyses and continuation pass on to `sweep.run`.

    They are `rtol`, `atol`, `solver`, `backend`, `t_max`, `max_steps`, `max_step`, `device`,
    `threads` and `progress`.
    """

    threads: int | None
    progress: bool | None


class RunSettings(_Integration, total=False):
    """The options of `sweep.run` that `sweep.estimate` takes."""

    dtype: DTypeLike
    spectrum: bool
    samples: int | None
    event_times: int | None

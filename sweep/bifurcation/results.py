"""What continuation returns: a dataset, with tables for reading it."""

import os
import warnings
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.arguments import as_numbers
from sweep.errors import InputError, StoreError
from sweep.model.places import Places
from sweep.store.folder import Folder, folder_at
from sweep.store.writing import read_attributes
from sweep_kernels.outcomes import Stability

FORMAT = "ode-sweep continuation"
FORMAT_VERSION = 1
_FACTS = ("frequency", "period", "lyapunov", "criticality", "multiplicity", "detail")
_RESERVED = ("kind", "value", "branch", "stability", "unstable_modes", "sample", "exact", *_FACTS)


class _Result:
    """Branches, as runs of samples in `dataset`, and the special points among the samples."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset

    @property
    def points(self) -> pd.DataFrame:
        """One row for each special point, in order of the parameter."""
        data = self.dataset
        rows = data["point_sample"].values
        columns = {"kind": data["point_kind"].values}
        columns |= {key: each[rows] for key, each in self._values().items()}
        columns["branch"] = data["sample_branch"].values[rows]
        columns |= {key: each[rows] for key, each in self._by_species("mean").items()}
        columns |= {key: data[f"point_{key}"].values for key in _FACTS}
        return pd.DataFrame({**columns, "sample": rows})

    @property
    def samples(self) -> pd.DataFrame:
        """One row for each computed solution, in order along each branch."""
        data = self.dataset
        branch = data["sample_branch"].values
        words = np.array([each.name for each in Stability], dtype=object)
        columns = {"branch": branch, "kind": data["branch_kind"].values[branch], **self._values()}
        columns["stability"] = words[data["stability"].values]
        columns["unstable_modes"] = data["unstable_modes"].values
        return pd.DataFrame(columns | self._by_species("mean") | self._more()).rename_axis("sample")

    @property
    def branches(self) -> pd.DataFrame:
        """One row for each branch: its species, and why it stops at its two ends."""
        data = self.dataset
        species = data["species"].values
        columns = {
            "kind": data["branch_kind"].values,
            "species": [" ".join(species[row]) for row in data["branch_present"].values],
        }
        if "branch_invader" in data:
            columns["invader"] = data["branch_invader"].values
        for key, rows in self._ends().items():
            columns |= {f"{key}_{name}": each[rows] for name, each in self._values().items()}
            columns[key] = data[f"branch_{key}"].values
        columns["complete"] = ~(data["branch_first_early"] | data["branch_last_early"]).values
        return pd.DataFrame(columns).rename_axis("branch")

    @property
    def gaps(self) -> list[str]:
        """What is known to be missing, such as the rest of a branch that ends early."""
        data, found = self.dataset, list(self.dataset.attrs["gaps"])
        for key, rows in self._ends().items():
            for branch in np.flatnonzero(data[f"branch_{key}_early"].values):
                values = zip(data.attrs["names"], self._values().values(), strict=True)
                place = ", ".join(f"{name} = {each[rows[branch]]:.6g}" for name, each in values)
                reason = data[f"branch_{key}"].values[branch]
                found.append(f"branch {branch} ends early at {place} ({reason})")
        return found

    def branch(self, number: int) -> xr.Dataset:
        """The samples of one branch, with their full states and spectra.

        Args:
            number: A row of `branches`, counted from 0.

        Returns:
            The part of `dataset` that lies on the branch, along `sample`.

        Raises:
            InputError: There is no such branch.

        Examples:
            >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
            >>> diagram = sweep.continuation(model, "x", (0.1, 1), cycles=False)
            >>> diagram.branch(0)["state"].dims
            ('sample', 'species')
        """
        data = self.dataset
        if number not in range(data.sizes["branch"]):
            raise InputError(
                f"There is no branch {number!r}. The {data.sizes['branch']} branches count from 0."
            )
        return data.drop_dims(["point", "branch"]).isel(sample=data["sample_branch"] == number)

    def save(
        self,
        store: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: Mapping[str, object] | None = None,
    ) -> None:
        """Write to zarr, at a path or an fsspec URL. `sweep.bifurcation.open` reads it again.

        Args:
            store: A path or an fsspec URL.
            overwrite: Replace a diagram, or curves, saved there. Nothing else is ever replaced.
            storage_options: For fsspec: credentials, an endpoint and the like.

        Raises:
            StoreError: The place is taken, or cannot be written to.

        Examples:
            >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
            >>> sweep.continuation(model, "x", (0.1, 1), cycles=False).save("diagram.zarr")
        """
        folder = writable(store, overwrite, storage_options)
        location, options = folder.for_zarr()
        # Zarr has no type for an empty array of objects, nor needs one.
        texts = [key for key, each in self.dataset.variables.items() if each.dtype == object]
        data = self.dataset.drop_encoding().assign_attrs(checksum=_checksum(self.dataset))
        data = data.assign(
            {key: data[key].astype(np.dtypes.StringDType()) for key in texts if not data[key].size}
        )
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message="Consolidated metadata")
                data.to_zarr(location, mode="w", zarr_format=3, storage_options=options)
        except OSError as error:
            raise StoreError(
                f"Cannot write to {folder.name}: {error.strerror or error}. Choose another path."
            ) from error

    def __repr__(self) -> str:
        data = self.dataset
        spans = zip(data.attrs["names"], data.attrs["spans"], strict=True)
        ranges = " and ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in spans)
        points = self.points.drop(columns="sample")
        idle = [key for key in _FACTS if (points[key].isna() | points[key].isin(["", 1])).all()]
        table = points.drop(columns=idle).to_string(na_rep="", float_format="{:.8g}".format)
        head = (
            f"{data.attrs['model']}, {ranges}: {data.sizes['branch']} branch(es), "
            f"{len(points)} special point(s)"
        )
        gaps = [f"Incomplete: {each}." for each in self.gaps]
        return "\n".join([head, *([table] if len(points) else []), *gaps])

    def _values(self) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def _more(self) -> dict[str, np.ndarray]:
        return {}

    def _ends(self) -> dict[str, np.ndarray]:
        owners, numbers = self.dataset["sample_branch"].values, self.dataset["branch"].values
        first, after = (np.searchsorted(owners, numbers, side) for side in ("left", "right"))
        return {"first": first, "last": after - 1}

    def _by_species(self, key: str, suffix: str = "") -> dict[str, np.ndarray]:
        """A column for each species, averaged over space if there is any."""
        data = self.dataset
        table = data.get(f"spatial_mean_{key}", data.get(key, data["state"])).values
        if table.ndim > 2 and (places := Places.of(data)) is not None:
            table = places.gather(table).mean(1)
        taken = {*_RESERVED, *self._values(), *(data["species"].values if suffix else ())}
        names = [name + suffix for name in data["species"].values]
        return {name + "_state" * (name in taken): table[:, i] for i, name in enumerate(names)}


class Diagram(_Result):
    """A bifurcation diagram in one parameter. `sweep.plot.bifurcation` draws it.

    `sweep.continuation` and `sweep.bifurcation.open` make one. Its tables are read from `dataset`,
    an xarray Dataset that holds everything.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> diagram = sweep.continuation(model, "x", (0.1, 1), cycles=False)
        >>> diagram.points["kind"].tolist(), diagram.gaps
        (['branch_point', 'branch_point'], [])
    """

    def at(self, value: float) -> pd.DataFrame:
        """Every solution at one value of the parameter, as rows like those of `samples`.

        A row is `exact` if the value was given to `continuation` in `at`, or is an end of the
        span. Other rows are interpolated linearly between two samples.

        Args:
            value: A value within the span.

        Returns:
            A row for each equilibrium and cycle. Lines of equilibria are left out.

        Raises:
            InputError: The value is outside the span.

        Examples:
            >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
            >>> diagram = sweep.continuation(model, "x", (0.1, 1), cycles=False, at=[0.62])
            >>> stable = diagram.at(0.62).query("stability == 'stable'")
            >>> stable[["N1", "N2"]].values.round(3).tolist()
            [[0.5, 0.2]]
        """
        number = as_numbers(value, "value")
        (low, high), table = self.dataset.attrs["spans"][0], self.samples
        if number.ndim or not low <= number <= high:
            raise InputError(f"value must be one number within the span, {low:g} to {high:g}.")
        offset, branch = table["value"].to_numpy() - number, table["branch"].to_numpy()
        isolated = (table["kind"] != "line_of_equilibria").to_numpy()
        across = (offset[:-1] * offset[1:] < 0) & (branch[:-1] == branch[1:]) & isolated[1:]
        rows = np.flatnonzero(across)
        # Stability is that of the neighbour which is not itself a special point.
        between = table.iloc[rows + self.dataset["special"].values[rows]].copy()
        share = (offset[rows] / (offset[rows] - offset[rows + 1]))[:, None]
        numbers = table.select_dtypes(float)
        before, after = numbers.to_numpy()[rows], numbers.to_numpy()[rows + 1]
        between[numbers.columns] = before + share * (after - before)
        found = [table[(offset == 0) & isolated].assign(exact=True), between.assign(exact=False)]
        return pd.concat(found).assign(value=float(number)).sort_index().reset_index(drop=True)

    def _values(self) -> dict[str, np.ndarray]:
        return {"value": self.dataset["value"].values}

    def _more(self) -> dict[str, np.ndarray]:
        extremes = self._by_species("minimum", "_min") | self._by_species("maximum", "_max")
        return {"period": self.dataset["period"].values, **extremes}


class Curves(_Result):
    """Curves of bifurcations in two parameters. `sweep.plot.bifurcation_curves` draws them.

    `sweep.bifurcation.curves` and `sweep.bifurcation.open` make them. The tables are read from
    `dataset`, an xarray Dataset that holds everything.

    Examples:
        N1 invades along x = 0.5α.

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> spans = {"x": (0.05, 1), "alpha": (0.55, 0.8)}
        >>> curves = sweep.bifurcation.curves(model, spans, slices=1)
        >>> rows = curves.samples.query("x < 0.5")
        >>> (rows["x"] / rows["alpha"]).round(4).unique().tolist()
        [0.5]
    """

    def _values(self) -> dict[str, np.ndarray]:
        values, names = self.dataset["value"].values, self.dataset.attrs["names"]
        return {name + "_value" * (name in _RESERVED): values[:, i] for i, name in enumerate(names)}

    def _more(self) -> dict[str, np.ndarray]:
        keys = [key for key in ("frequency", "lyapunov", "period") if key in self.dataset]
        return {key: self.dataset[key].values for key in keys}


def _checksum(data: xr.Dataset) -> int:
    """Zarr reads a missing chunk as its fill value without complaint."""
    total = 0
    for key in sorted(map(str, data.variables)):
        values = data[key].values
        if values.dtype.kind == "f":
            values = np.nan_to_num(values) + 0.0  # one pattern of bits for NaN, and for zero
        raw = repr(values.tolist()).encode() if values.dtype == object else values.tobytes()
        total = zlib.crc32(raw, total)
    return total


def writable(
    store: Any, overwrite: bool, storage_options: Mapping[str, Any] | None = None
) -> Folder:
    """The folder at `store`, if saving there would lose nothing but what `overwrite` allows."""
    folder = folder_at(store, storage_options)
    if folder.names():
        if read_attributes(folder).get("format") != FORMAT:
            raise StoreError(
                f"{folder.name} holds something other than a diagram. Choose another path."
            )
        if not overwrite:
            raise StoreError(
                f"{folder.name} already holds a diagram. Choose another path, or ask to overwrite."
            )
    return folder


def open(
    store: str | os.PathLike[str], *, storage_options: Mapping[str, object] | None = None
) -> Diagram | Curves:
    """The diagram or curves that `save` wrote. The model is not needed.

    Args:
        store: A path or an fsspec URL.
        storage_options: For fsspec: credentials, an endpoint and the like.

    Returns:
        A `Diagram` or `Curves`, whichever was saved, in memory.

    Raises:
        StoreError: There is no diagram at that place, or it is damaged, or a newer ode-sweep wrote
            it.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> sweep.continuation(model, "x", (0.1, 1), cycles=False).save("saved.zarr")
        >>> sweep.bifurcation.open("saved.zarr").points["value"].round(4).tolist()
        [0.3, 0.8333]
    """
    folder = folder_at(store, storage_options)
    attributes = read_attributes(folder)
    if not folder.names():
        raise StoreError(f"There is no store at {folder.name}. Check the path.")
    if attributes.get("format") != FORMAT:
        raise StoreError(f"{folder.name} holds no diagram. For a sweep, use sweep.open.")
    if attributes.get("format_version") != FORMAT_VERSION:
        raise StoreError(f"{folder.name} was written by a newer ode-sweep. Upgrade to read it.")
    location, options = folder.for_zarr()
    try:
        data = xr.open_zarr(
            location, chunks=None, consolidated=True, storage_options=options
        ).load()
        for key, each in data.variables.items():
            if each.dtype.kind in "TU":
                data[key] = each.astype(object)
        result = (Diagram if len(data.attrs["names"]) == 1 else Curves)(data)
        if _checksum(data) != data.attrs.pop("checksum"):
            raise ValueError("its values are not those that were saved")
    except Exception as error:  # zarr, its codecs and xarray each have errors of their own
        raise StoreError(
            f"The diagram at {folder.name} is damaged ({type(error).__name__}: {error!s:.200}). "
            "Compute and save it again."
        ) from error
    return result

"""Datasets shaped like results of `run`, built from known states with no solver."""

import json

import numpy as np
import xarray as xr

from support.competition import equilibria
from sweep.dynamics.results import MEANINGS
from sweep_kernels.outcomes import Outcome, Stability


def result(high, coords, *, low=None, outcome="steady", stability="stable", along=None):
    """`high` has the axes of `coords`, then start, cell (if `along`) and species."""
    high = np.asarray(high, float)
    low = high if low is None else np.asarray(low, float)
    lead = [*coords, "initial"]
    dims = [*lead, *([along] if along else []), "species"]
    shape = high.shape[: len(lead)]

    def flags(names, members):
        numbers = np.vectorize(lambda name: members[name].value, otypes=[np.uint8])(names)
        return lead, np.broadcast_to(numbers, shape).copy()

    largest = abs(high).max(axis=tuple(range(len(lead), high.ndim)), keepdims=True)
    ds = xr.Dataset(
        {
            "state": (dims, high.copy()),
            "minimum": (dims, low.copy()),
            "maximum": (dims, high.copy()),
            "mean": (dims, (low + high) / 2),
            "present": (dims, high > 0.005 * largest),
            "outcome": flags(outcome, Outcome),
            "stability": flags(stability, Stability),
            "eigenvalue_real": ([*lead, "mode"], np.full((*shape, 1), -1.0)),
        },
        {
            **coords,
            "initial": [f"start {i}" for i in range(shape[-1])],
            "species": [f"N{i + 1}" for i in range(high.shape[-1])],
        },
    )
    if along:
        cells = ds.sizes[along]
        ds = ds.assign_coords({along: (np.arange(cells) + 0.5) / cells})
        ds.attrs.update(detection_fraction=0.005, detection_floor=0.0)
        ds.attrs.update(along=along, span=[0.0, 1.0], cells=cells, boundary="zero_flux")
    return ds


def exact_competition(x, alpha):
    """Four starts at each point, which between them reach every stable equilibrium."""
    exact = equilibria(np.asarray(x)[:, None], np.asarray(alpha))
    order = np.argsort(~exact.stable, axis=-1, kind="stable")
    chosen = np.take_along_axis(order, np.arange(4) % exact.stable.sum(-1, keepdims=True), -1)
    ds = result(np.take_along_axis(exact.states, chosen[..., None], -2), {"x": x, "alpha": alpha})
    ds["eigenvalue_real"][..., 0] = np.take_along_axis(exact.leading, chosen, -1)
    return ds


def search(high, coords, *, low=None, kinds="steady", outcome="completed", along=None):
    """Like a result of `attractors`. `high` is NaN where the label does not exist."""
    ds = result(high, coords, low=low, along=along).rename(initial="attractor")
    ds.attrs = {
        "analysis": "attractors",
        "grid": list(coords),
        **({"along": along} if along else {}),
    }
    inner = [*([along] if along else []), "species"]
    exists = ds["maximum"].notnull().any(inner)
    codes = np.vectorize(lambda name: Outcome[name].value, otypes=[np.uint8])(outcome)
    return (
        ds[["state", "minimum", "maximum", "mean"]]
        .assign(
            exists=exists,
            count=exists.sum("attractor"),
            outcome=(list(coords), np.broadcast_to(codes, exists.shape[:-1]).copy()),
        )
        .assign_coords(
            kind=("attractor", np.broadcast_to(kinds, exists.shape[-1:])),
            holds=(ds["maximum"] > 0).any([*coords, *inner[:-1]]),
        )
    )


def searched_competition(x, alpha):
    """A label for each subset of the species."""
    exact = equilibria(np.asarray(x)[:, None], np.asarray(alpha))
    return search(np.where(exact.stable[..., None], exact.states, np.nan), {"x": x, "alpha": alpha})


def budworm(r, K):
    """Refuge and outbreak (Ludwig, Jones & Holling 1978), as (r, K, 2, 1), or NaN.

    The equilibria are the roots of a cubic, and the two branches meet at the square root of 3.
    """
    states = np.full((len(r), len(K), 2, 1), np.nan)
    for i, j in np.ndindex(states.shape[:2]):
        roots = np.roots([1, -K[j], 1 + K[j] / r[i], -K[j]])
        for root in np.sort(roots[abs(roots.imag) < 1e-9].real)[::2]:
            states[i, j, int(root > 3**0.5)] = root
    return states


def with_stops(ds, times):
    """`ds` as events leave it. Each start that they ended has its own of `times`."""
    ended = ds["outcome"].isin([Outcome.stopped, Outcome.piled_up])
    last = {"stop_time": xr.DataArray(times, dims="initial"), "stop_state": ds["state"]}
    for name, values in last.items():
        values = values.where(ended).transpose(*ended.dims, ...)
        ds[name] = values.assign_attrs(long_name=MEANINGS[name])
    ds["present"] &= ~ended
    ds["stability"] *= ~ended
    return ds.assign(ds[["state", "minimum", "maximum", "mean"]].where(~ended))


def ricker(r):
    """The fixed point N = 1 of the Ricker map, whose multiplier is 1 - r."""
    ds = result(np.ones((len(r), 1, 1)), {"r": r}).assign_attrs(discrete_time=1)
    with np.errstate(divide="ignore"):
        logarithm, dims = np.log(1 - np.reshape(r, (-1, 1, 1)) + 0j), ds["eigenvalue_real"].dims
    return ds.assign(eigenvalue_real=(dims, logarithm.real), eigenvalue_imag=(dims, logarithm.imag))


def landscape(order=("x", "y")):
    """3 by 2 cells, of which (2, 1) is no habitat. N1 is k(x + 1), and N2 lives only at (2, 0)."""
    state = np.zeros((2, 1, 3, 2, 2))
    state[..., 0] = np.reshape([1, 2], (2, 1, 1, 1)) * np.c_[[1, 2, 3]]
    state[:, :, 2] = [[[[3, 1], [np.nan] * 2]], [[[6, 1], [np.nan] * 2]]]
    flat = result(state.reshape(2, 1, 6, 2), {"k": [1.0, 2.0]}, along="cell")
    dims = "k", "initial", "x", "y", "species"
    maps = dict.fromkeys(("state", "minimum", "maximum", "mean"), (dims, state))
    ds = flat.drop_dims("cell").assign(maps | {"present": (dims, state > 0)})
    ds = ds.assign_coords(x=[0.0, 1, 2], y=[0.0, 1], habitat=(("x", "y"), state[0, 0, ..., 0] > 0))
    ds.attrs = {"space": "landscape", "space_dims": json.dumps(order), "cells": 5}
    return ds.transpose("k", "initial", *order, ...)


def network():
    """The chain c - a -> b, with the densities 1, 2 and 0."""
    ds = result([[[1], [2], [0]]], {}, along="patch")
    links = {"source": [0, 1, 1], "target": [1, 0, 2], "weight": [1, 1, 2], "patch": list("cab")}
    ds.attrs = {
        "space": "network",
        "space_dims": '["patch"]',
        "links": json.dumps(links),
        "cells": 3,
    }
    return ds.assign_coords(patch=links["patch"], x=("patch", [0, 1, 3]), y=("patch", [0, 2, 1]))

"""Lay curves and their points out as one dataset."""

from typing import Any

import numpy as np
import xarray as xr

from sweep.bifurcation.path import Sample
from sweep.bifurcation.tabulate import frame, stands_still, states, with_stability
from sweep.bifurcation.tolerances import CURVE_NOISE
from sweep.bifurcation.two_parameters.cycle_curves import CycleCurve, Tori
from sweep.bifurcation.two_parameters.explore import CurveExplorer
from sweep.bifurcation.two_parameters.problems import Curve

_STATES = ("state", "minimum", "maximum", "mean")


def curves_dataset(found: CurveExplorer) -> xr.Dataset:
    family, branches = found.family, found.branches
    problems = [branch.problem for branch in branches]
    samples = [sample for branch in branches for sample in branch.samples]
    rows = [_row(branch.problem, sample) for branch in branches for sample in branch.samples]
    points = sorted(found.points, key=lambda point: point.value)
    kinds = [problem.kind for problem in problems]
    dataset = frame(family, found.names, branches, kinds, points, found.gaps)
    dataset.coords["parameter"] = np.array(found.names, dtype=object)
    dataset["value"] = (("sample", "parameter"), np.reshape([s.u[-2:] for s in samples], (-1, 2)))
    has_cycles = any(isinstance(each, CycleCurve) for each in problems)
    for key in _STATES if has_cycles else _STATES[:1]:
        dataset[key] = states(family, [row[key] for row in rows])
    for key in ("frequency", "lyapunov", *["period"] * has_cycles):
        dataset[key] = ("sample", np.array([row.get(key, np.nan) for row in rows], float))
    if has_cycles:
        at_rest = np.array([stands_still(branch) for branch in branches])
        dataset["period"].values[at_rest[dataset["sample_branch"].values]] = np.nan
    species = np.array(family.equations.model.species)
    invaders = ["" if each.group is None else " ".join(species[each.group]) for each in problems]
    dataset["branch_invader"] = ("branch", np.array(invaders, dtype=object))
    growth, noise = ([row[key] for row in rows] for key in ("growth", "noise"))
    return with_stability(dataset, samples, growth, noise, marked=False)


def _row(problem: Curve | CycleCurve, sample: Sample) -> dict[str, Any]:
    info = sample.info
    if isinstance(problem, CycleCurve):
        frequency = problem.frequency(sample) if isinstance(problem, Tori) else np.nan
        return vars(info) | {"growth": problem.others(sample), "frequency": frequency}
    return dict.fromkeys(_STATES, problem.state(sample.u)) | {
        "frequency": info.frequency,
        "lyapunov": info.lyapunov,
        "growth": info.others.whole.real,
        "noise": CURVE_NOISE * info.others.noise,
    }

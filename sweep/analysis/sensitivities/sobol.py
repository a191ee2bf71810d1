"""Global sensitivity: the share of an output's variance that each parameter explains."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from sweep.analysis.core.outcomes import repeatedly
from sweep.argument_types import Initial, Over, SolverOptions, Span, Values
from sweep.arguments import as_numbers, interval, whole_number
from sweep.dynamics.presence import Presence, Threshold
from sweep.dynamics.seeding import sobol_points
from sweep.errors import InputError
from sweep.grid.targets import find_target
from sweep.model.checks import checked_model
from sweep.model.model import Model
from sweep.running.api import run, simulate
from sweep.running.devices import keeps_to_device
from sweep.running.settings import Settings, solver_options
from sweep.spelling import suggest
from sweep.warn import warn
from sweep_kernels.outcomes import Outcome

_SAMPLE = "sample"
_RESAMPLES = 500
_CONSTANT = 1e-12  # an output that varies less than this, for its size, varies by rounding alone
# The solver's noise is how far a few samples move at other tolerances, but for the worst of them.
_NOISE_SAMPLES, _NOISE_QUANTILE, _CLEAR_OF_NOISE = 32, 0.8, 5
_TIGHTER, _TIGHTEST = 0.1, 1e-12
_ORDERS = ("first_order", "total_order")
_DOUBTFUL = (Outcome.not_run, Outcome.unsettled, Outcome.diverged, Outcome.failed, Outcome.piled_up)


class _Frozen(Protocol):
    def ppf(self, shares: np.ndarray, /) -> ArrayLike: ...


class _RandomVariable(Protocol):
    def icdf(self, shares: np.ndarray, /) -> ArrayLike: ...


Distribution = _Frozen | _RandomVariable  # the older and the newer kind in scipy.stats


@keeps_to_device
def sobol(
    model: Model,
    spans: Mapping[str, Span | Distribution] | None = None,
    output: str | Callable[[xr.Dataset], xr.DataArray] | None = None,
    *,
    over: Over = None,
    initial: Initial = None,
    times: ArrayLike | None = None,
    samples: int = 1024,
    confidence: float = 0.95,
    seed: int = 0,
    params: Values | None = None,
    threshold: Threshold = None,
    ranges: Mapping[str, Span | Distribution] | None = None,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """First-order and total Sobol indices of any output, with bootstrap confidence intervals.

    The estimators are those of Saltelli et al. (2010), from `scipy.stats.sobol_indices`. The cost
    is `samples * (len(spans) + 2)` trajectories for each start and point of `over`.

    Args:
        model: Any model.
        spans: The uncertain parameters, taken as independent: `(low, high)` for a uniform one, or a
            distribution of `scipy.stats`. It must be given.
        output: A variable of the result of `sweep.run`, or a function of that result that keeps its
            dimension `sample`. By default `mean`, or `state` with `times`.
        over: A grid of other parameters, with one analysis at each of its points.
        initial: The starts, as in `sweep.run`.
        times: Analyse `sweep.simulate` at these times instead of the long run.
        samples: The base number of samples, a power of two.
        confidence: The level of the intervals.
        seed: Seeds the samples and the bootstrap.
        params: Values for parameters that are not swept.
        threshold: As in `sweep.run`, for an output that uses `present`.
        ranges: An older name for `spans`.
        **options: Solver options of `sweep.run`.

    Returns:
        `first_order` and `total_order`, each with `_low` and `_high`, along `parameter` and the
        output's own dimensions; the output's `variance`; `missing`, its samples with no value; and
        `unresolved`, the trajectories that did not settle or failed. The indices are NaN for an
        output that varies no more than the solver's error.

    Raises:
        InputError: A parameter or the output is unknown, `samples` is not a power of two of at
            least 8, or both `spans` and `ranges` are given.

    Examples:
        N1 = (x − αb₂)/(1 − α²), so x explains 1/(1 + α²) of its variance.

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.analysis.sobol(model, {"x": (0.4, 0.6), "b[1]": (0.4, 0.6)}, samples=256)
        >>> ds["first_order"].sel(species="N1", initial="favour_N1").values.round(1).tolist()
        [0.7, 0.3]
    """
    if spans is not None and ranges is not None:
        raise InputError("ranges is an older name for spans. Give only spans.")
    what, spans = ("spans", spans) if ranges is None else ("ranges", ranges)
    if not isinstance(spans, Mapping) or not spans:
        raise InputError(f"{what} must map parameters to (low, high), like {{'alpha': (0.1, 2)}}.")
    samples = whole_number(samples, "samples", 8)
    if samples & (samples - 1):
        raise InputError(f"samples must be a power of two, like {1 << samples.bit_length()}.")
    level = as_numbers(confidence, "confidence")
    if level.ndim or not 0 < level < 1:
        raise InputError(f"confidence must be between 0 and 1, like 0.95, not {confidence!r}.")
    table = _design(checked_model(model), spans, samples, seed)
    settings = {"params": params, "threshold": threshold, **solver_options(options)}
    if times is not None:
        if "t_max" in settings:
            raise InputError("t_max is for the long run. Leave it out when you give times.")
        settings["times"] = times
    solve: Any = run if times is None else simulate
    parts = list(over) if isinstance(over, list | tuple) else [over]
    output = ("mean" if times is None else "state") if output is None else output
    # A mistake in the output shows on a few samples, before the long work.
    few = [*parts, table.isel({_SAMPLE: slice(min(samples, _NOISE_SAMPLES))})]
    usual, other = (
        _evaluate(output, repeatedly(solve, model, few, initial, settings, **changes))
        for changes in ({}, _other_tolerances(settings))
    )
    noise = np.quantile(abs(np.nan_to_num(usual.values * 1.0 - other.values)), _NOISE_QUANTILE, -1)
    ds = solve(model, [*parts, table], initial, **settings)
    values = _evaluate(output, ds)
    result = _indices(values, noise.ravel(), list(spans), float(level), seed)
    result["unresolved"] = ds["outcome"].isin(_DOUBTFUL).sum(_SAMPLE).drop_attrs()
    if doubtful := int(result["unresolved"].sum()):
        warn(
            f"{doubtful} of {ds['outcome'].size} trajectories did not settle, diverged or failed, "
            "and their outputs count as they are. See `unresolved` in the result."
        )
    if result["missing"].any():
        warn(
            "The output is NaN or infinite in some samples, so its indices are NaN: leaving them "
            "out would bias the rest. See `missing`. Narrow the spans, or fill in a value."
        )
    attrs = {"samples": samples, "confidence": float(level), "seed": seed}
    attrs |= Presence.of(threshold, model.species).attrs(model.species)
    return result.assign_attrs(analysis="sobol", model=model.name, **attrs)


def _other_tolerances(settings: Mapping[str, Any]) -> dict[str, Any]:
    usual = Settings(rtol=settings.get("rtol")).rtol
    return {"rtol": usual * _TIGHTER if usual > _TIGHTEST else usual / _TIGHTER}


def _design(model: Model, spans: Mapping[str, Any], samples: int, seed: int) -> xr.Dataset:
    """Saltelli's blocks: A, B, and then A with each column in turn taken from B."""
    count = len(spans)
    first, second = np.hsplit(sobol_points(samples, 2 * count, seed).clip(1e-12), 2)
    mixed = [np.where(np.arange(count) == column, second, first) for column in range(count)]
    table = xr.Dataset()
    for (key, given), shares in zip(
        spans.items(), np.vstack([first, second, *mixed]).T, strict=True
    ):
        find_target(model, key)
        quantile = getattr(given, "ppf", None) or getattr(given, "icdf", None)
        if quantile is None:
            low, high = interval(given, f"The span of {key!r}")
            quantile = stats.uniform(low, high - low).ppf
        table[key] = _SAMPLE, as_numbers(quantile(shares), f"The distribution of {key!r}")
    return table


def _evaluate(output: Any, ds: xr.Dataset) -> xr.DataArray:
    if callable(output):
        values = output(ds)
    elif isinstance(output, str) and output in ds.data_vars:
        values = ds[output]
    else:
        raise InputError(f"Unknown output {output!r}. {suggest(output, ds.data_vars)}")
    if not isinstance(values, xr.DataArray) or values.sizes.get(_SAMPLE) != ds.sizes[_SAMPLE]:
        raise InputError(
            f"output must return a DataArray with the whole dimension {_SAMPLE!r}, like "
            "lambda ds: ds['mean'].sum('species')."
        )
    if values.dtype.kind not in "biuf":
        raise InputError(f"output must return real numbers, not {values.dtype}.")
    return values.transpose(..., _SAMPLE)


def _indices(
    values: xr.DataArray, noise: np.ndarray, names: list[str], level: float, seed: int
) -> xr.Dataset:
    blocks = values.values.astype(float).reshape(
        -1, len(names) + 2, values.shape[-1] // (len(names) + 2)
    )
    missing = (~np.isfinite(blocks)).sum(axis=(1, 2))
    blocks[missing > 0] = np.nan
    variance = blocks[:, :2].var(axis=(1, 2))
    varies = np.sqrt(variance) > _CONSTANT * abs(blocks).max(axis=(1, 2)) + _CLEAR_OF_NOISE * noise
    # (estimate, low, high), order, output, parameter
    found = np.full((3, 2, len(blocks), len(names)), np.nan)
    if varies.any():
        used, count = blocks[varies], blocks.shape[-1]
        draws = np.random.default_rng(seed).integers(count, size=(_RESAMPLES, count))
        resampled = [_estimate(used[..., rows]) for rows in draws]
        limits = np.quantile(resampled, [(1 - level) / 2, (1 + level) / 2], axis=0)
        found[:, :, varies] = [_estimate(used), *limits]
    like = values.isel({_SAMPLE: 0}, drop=True)
    result = xr.Dataset(coords={**like.coords, "parameter": names})
    for ending, both in zip(("", "_low", "_high"), found, strict=True):
        for order, table in zip(_ORDERS, both, strict=True):
            result[order + ending] = (*like.dims, "parameter"), table.reshape(*like.shape, -1)
    result["variance"] = like.dims, variance.reshape(like.shape)
    result["missing"] = like.dims, missing.reshape(like.shape)
    return result


def _estimate(blocks: np.ndarray) -> np.ndarray:
    """Both orders of index, for each output and parameter."""
    outputs, count, samples = blocks.shape
    # SciPy squeezes away an axis of length one, so give it two outputs and parameters at least.
    padded = np.pad(blocks, ((0, 1), (0, 1), (0, 0)), "edge")
    tables = {"f_A": padded[:, 0], "f_B": padded[:, 1], "f_AB": padded[:, 2:].swapaxes(0, 1)}
    result = stats.sobol_indices(func=tables, n=samples)
    return np.array([result.first_order, result.total_order])[:, :outputs, : count - 2]

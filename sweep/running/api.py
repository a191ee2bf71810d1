"""The calls that run a sweep."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from sweep.argument_types import (
    Client,
    Device,
    Initial,
    Over,
    PerSpecies,
    RunSettings,
    Solver,
    Store,
    Values,
)
from sweep.dynamics.presence import Presence, Threshold
from sweep.errors import InputError
from sweep.grid.restoring import restore_grid
from sweep.model.model import Model
from sweep.running.devices import keeps_to_device
from sweep.running.identity import rules_of
from sweep.running.in_memory import run_in_memory
from sweep.running.options import Options
from sweep.running.plan import make_plan
from sweep.running.settings import Settings
from sweep.running.size import Estimate, check_limits, measure, time_sample
from sweep.running.stored import find_original, rerun_in_store, run_into_store, stored_rules
from sweep.spelling import suggest
from sweep.store.folder import folder_at
from sweep.store.reading import open as open_store
from sweep_kernels.outcomes import Outcome


@keeps_to_device
def run(
    model: Model,
    over: Over = None,
    initial: Initial = None,
    *,
    params: Values | None = None,
    rtol: float | None = None,
    atol: PerSpecies | None = None,
    solver: Solver = "auto",
    backend: str = "auto",
    t_max: float | None = None,
    max_steps: int | None = None,
    max_step: float | None = None,
    dtype: DTypeLike = "float64",
    threshold: Threshold = None,
    spectrum: bool = False,
    samples: int | None = None,
    store: Store | None = None,
    overwrite: bool = False,
    chunk_size: int | None = None,
    storage_options: Mapping[str, object] | None = None,
    attrs: Mapping[str, object] | None = None,
    device: Device = None,
    threads: int | None = None,
    client: Client = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find the long-run behaviour of `model` at every point of a grid, from every start.

    Args:
        model: The model, local or dispersing.
        over: The points. A mapping from parameter to values gives a Cartesian grid; a key may name
            one element, as in `"m[0]"`. A DataFrame, or the path of a table, gives one point per
            row, and an xarray Dataset one per pixel. A list of these gives their product.
        initial: One start, a mapping from label to start, or a DataArray with a start for each
            point. A start is one number per species, or a function of `p`. By default the model's
            own.
        params: Values for parameters that are not swept.
        rtol: The relative tolerance: 1e-6 by default, looser in float32.
        atol: The absolute tolerance: one number, or one for each species as a list or by name. By
            default it is 1e-9 of each variable's own size, looser in float32.
        solver: `"auto"`, a solver's name, or a diffrax solver.
        backend: `"auto"`, `"simd"`, `"xla"`, or `"cuda"`, which `"auto"` never chooses.
        t_max: The time after which a trajectory is given up as unsettled.
        max_steps: The most solver steps for one trajectory.
        max_step: The longest step, for a brief pulse in code that cannot be looked into.
        dtype: `"float64"` or `"float32"`.
        threshold: The density above which a species is present: one number, one for each species,
            or a share of the largest density in the same state, like `"0.5%"`. By default a species
            is present if it persists, however rare it is.
        spectrum: Also find all Lyapunov exponents of a local model, as `lyapunov_spectrum`.
        samples: Also keep so many `samples` of each species, for an orbit diagram: its peaks, or
            under periodic forcing its value once a period.
        store: A path or fsspec URL to write zarr to. If it holds part of the same sweep, only the
            rest is computed. Without it the result is in memory.
        overwrite: Replace the sweep that `store` holds.
        chunk_size: The most trajectories in one chunk of a new store.
        storage_options: For fsspec: credentials, an endpoint and the like.
        attrs: Attributes of your own to keep with the result.
        device: `"cpu"`, `"gpu"`, a JAX device or a list of them.
        threads: The number of threads. By default one per usable core.
        client: A `dask.distributed.Client` whose workers compute and write the chunks.
        progress: Whether to show progress. By default, only for long work in a terminal.

    Returns:
        A dataset over the grid's dimensions and `initial`, with `state`, `outcome`, `stability`,
        `eigenvalue_real`, `eigenvalue_imag`, `minimum`, `maximum`, `mean`, `period`, `present`,
        `steps`, `zero_modes`, `motion`, `lyapunov`, `lyapunov_error`, `multiplier`,
        `period_multiple` and the model's aux quantities. With a store it is lazy.

    Raises:
        InputError: The grid, a start or a setting cannot be used. A trajectory that fails raises
            nothing: its `outcome` says so.
        ModelError: The model's function cannot be traced, or returns the wrong shape.
        StoreError: The store holds another sweep, is in use, or cannot be written.

    Examples:
        Two competitors with the capacities x and 0.5. They coexist in the middle of the gradient.

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.run(model, {"x": [0.2, 0.62, 0.9]})
        >>> ds["state"].sel(initial="favour_N1").values.round(3).tolist()
        [[0.0, 0.5], [0.5, 0.2], [0.9, 0.0]]
    """
    options = Options(
        store, storage_options, overwrite, chunk_size, threads, client, progress, attrs
    )
    settings = Settings(
        rtol=rtol,
        atol=atol,
        solver=solver,
        backend=backend,
        dtype=dtype,
        device=device,
        t_max=t_max,
        max_steps=max_steps,
        max_step=max_step,
        spectrum=spectrum,
        samples=samples,
    )
    return _carry_out(model, over, initial, params, settings, threshold, options)


@keeps_to_device
def simulate(
    model: Model,
    over: Over = None,
    initial: Initial = None,
    *,
    times: ArrayLike,
    params: Values | None = None,
    rtol: float | None = None,
    atol: PerSpecies | None = None,
    solver: Solver = "auto",
    backend: str = "auto",
    max_steps: int | None = None,
    max_step: float | None = None,
    dtype: DTypeLike = "float64",
    threshold: Threshold = None,
    event_times: int | None = None,
    store: Store | None = None,
    overwrite: bool = False,
    chunk_size: int | None = None,
    storage_options: Mapping[str, object] | None = None,
    attrs: Mapping[str, object] | None = None,
    device: Device = None,
    threads: int | None = None,
    client: Client = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Follow `model` from t = 0 at every point of a grid, from every start.

    Args:
        model: The model, local or dispersing.
        over: The grid, as in `run`.
        initial: The starts, as in `run`.
        times: The increasing times, zero or more, at which to keep the state.
        params: Values for parameters that are not swept.
        rtol: The relative tolerance: 1e-6 by default, looser in float32.
        atol: The absolute tolerance, as in `run`.
        solver: `"auto"`, a solver's name, or a diffrax solver.
        backend: `"auto"`, `"simd"`, `"xla"`, or `"cuda"`, which `"auto"` never chooses.
        max_steps: The most solver steps for one trajectory.
        max_step: The longest step, for a brief pulse in code that cannot be looked into.
        dtype: `"float64"` or `"float32"`.
        threshold: The density above which a species is present, as in `run`.
        event_times: Also keep the first so many times of each event, as `event_time`.
        store: A path or fsspec URL to write zarr to. If it holds part of the same sweep, only the
            rest is computed. Without it the result is in memory.
        overwrite: Replace the sweep that `store` holds.
        chunk_size: The most trajectories in one chunk of a new store.
        storage_options: For fsspec: credentials, an endpoint and the like.
        attrs: Attributes of your own to keep with the result.
        device: `"cpu"`, `"gpu"`, a JAX device or a list of them.
        threads: The number of threads. By default one per usable core.
        client: A `dask.distributed.Client` whose workers compute and write the chunks.
        progress: Whether to show progress. By default, only for long work in a terminal.

    Returns:
        A dataset over the grid's dimensions and `initial`, with `state` and `present` at each
        `time`, `outcome`, `steps` and the model's aux quantities. Events add `event_count`, and
        those that can end a trajectory `stop_time` and `stop_state`. With a store it is lazy.

    Raises:
        InputError: The times, the grid, a start or a setting cannot be used. A trajectory that
            fails raises nothing: its `outcome` says so.
        ModelError: The model's function cannot be traced, or returns the wrong shape.
        StoreError: The store holds another sweep, is in use, or cannot be written.

    Examples:
        Alone, N2 grows logistically, as 0.5 / (1 + exp(−t)).

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.simulate(model, initial=[0, 0.25], times=[0, 1, 2])
        >>> ds["state"].sel(species="N2").squeeze().values.round(3).tolist()
        [0.25, 0.366, 0.44]
    """
    if times is None:
        raise InputError("simulate needs times, like [0, 10, 100]. For the long run, use run.")
    options = Options(
        store, storage_options, overwrite, chunk_size, threads, client, progress, attrs
    )
    settings = Settings(
        rtol=rtol,
        atol=atol,
        solver=solver,
        backend=backend,
        dtype=dtype,
        device=device,
        max_steps=max_steps,
        max_step=max_step,
        times=times,
        event_times=event_times,
    )
    return _carry_out(model, over, initial, params, settings, threshold, options)


@keeps_to_device
def rerun(
    model: Model,
    over: Over = None,
    initial: Initial = None,
    *,
    store: Store,
    params: Values | None = None,
    outcomes: str | Sequence[str] = ("failed", "unsettled"),
    rtol: float | None = None,
    atol: PerSpecies | None = None,
    solver: "Solver | None" = None,
    backend: str = "auto",
    t_max: float | None = None,
    max_steps: int | None = None,
    max_step: float | None = None,
    storage_options: Mapping[str, object] | None = None,
    device: Device = None,
    threads: int | None = None,
    client: Client = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Compute the trajectories of a store that have one of `outcomes` again, in place.

    Give the settings to change. The tolerances, solver and limits that are left out are read from
    the store. No other trajectory changes.

    Args:
        model: The model of the call to `run` or `simulate` that made the store.
        over: The grid of that call. By default it is read from the store.
        initial: The starts of that call.
        store: The path or fsspec URL of the store.
        params: The `params` of that call. By default they are read from the store.
        outcomes: The outcome, or several, to compute again.
        rtol: A new relative tolerance.
        atol: A new absolute tolerance.
        solver: A new solver. It must be given if the store was made with a diffrax solver object.
        backend: `"auto"`, `"simd"`, `"xla"`, or `"cuda"`, which `"auto"` never chooses.
        t_max: A new time after which a trajectory is given up. Not for a store of `simulate`.
        max_steps: A new limit on the steps of one trajectory.
        max_step: A new longest step.
        storage_options: For fsspec: credentials, an endpoint and the like.
        device: `"cpu"`, `"gpu"`, a JAX device or a list of them.
        threads: The number of threads. By default one per usable core.
        client: A `dask.distributed.Client` whose workers compute and write the chunks.
        progress: Whether to show progress. By default, only for long work in a terminal.

    Returns:
        The whole store, read lazily. Its attribute `reruns` records what was done.

    Raises:
        InputError: An outcome is unknown, or a setting cannot be used.
        StoreError: There is no store, or it was made with another model, grid or starts.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> ds = sweep.run(model, {"x": [0.62, 0.9]}, t_max=0.1, store="hasty.zarr")
        >>> ds = sweep.rerun(model, store="hasty.zarr", t_max=1e6)
        >>> ds["state"].sel(initial="favour_N1").values.round(3).tolist()
        [[0.5, 0.2], [0.9, 0.0]]
    """
    options = Options(store, storage_options, threads=threads, client=client, progress=progress)
    redo = _outcome_codes(outcomes)
    identity = find_original(folder_at(store, storage_options)).identity
    stored = open_store(store, storage_options=storage_options)
    simulated = identity["the"]["call"] == "simulate"
    if simulated and t_max is not None:
        raise InputError("This store comes from simulate, which has no t_max. Leave it out.")
    given = {
        "rtol": rtol,
        "atol": atol,
        "t_max": t_max,
        "max_steps": max_steps,
        "max_step": max_step,
    }
    before = identity["setting"]
    if solver is None and not isinstance(before["solver"], str):
        raise InputError(
            f"The store was made with solver={before['solver']['summary']}. Give a solver again."
        )
    settings = Settings(
        **{name: before.get(name) if value is None else value for name, value in given.items()},
        solver=before["solver"] if solver is None else solver,
        backend=backend,
        dtype=before["dtype"],
        device=device,
        times=stored["time"].values if simulated else None,
        spectrum=before.get("spectrum", False),
        samples=before.get("samples"),
        event_times=before.get("event_times"),
    )
    if isinstance(model, Model):
        if params is None:
            model = model.replace(params=json.loads(stored.attrs["params"]))
        over = restore_grid(model, stored) if over is None else over
    rules = rules_of(identity)
    plan = make_plan(model, over, initial, params, settings, rules=rules, for_workers=bool(client))
    presence = Presence.recorded(before, identity["the model's"]["species"])
    return rerun_in_store(replace(plan, presence=presence), options, redo)


@keeps_to_device
def estimate(
    model: Model,
    over: Over = None,
    initial: Initial = None,
    *,
    params: Values | None = None,
    times: ArrayLike | None = None,
    timed: bool = False,
    threads: int | None = None,
    **settings: Unpack[RunSettings],
) -> Estimate:
    """The size of what `run` would compute, or with `times`, `simulate`.

    Args:
        model: The model, local or dispersing.
        over: The grid, as in `run`.
        initial: The starts, as in `run`.
        params: Values for parameters that are not swept.
        times: The times of `simulate`. Without them, the estimate is for `run`.
        timed: Compile the model and run a random sample of the points, to foretell the time on this
            machine.
        threads: The number of threads. By default one per usable core.
        **settings: Those of `run`: `rtol`, `atol`, `solver`, `backend`, `dtype`, `device`, `t_max`,
            `max_steps`, `max_step`, `spectrum` and `samples`, or `event_times` of `simulate`.

    Returns:
        An object that prints as one line. It has the number of `trajectories`, how many of them are
        `skipped` for want of a parameter value, the `bytes` of the result before compression and,
        if timed, the `seconds`.

    Raises:
        InputError: The grid, a start or a setting cannot be used.
        ModelError: The model's function cannot be traced, or returns the wrong shape.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> sweep.estimate(model, {"x": [0.2, 0.62, 0.9]}).trajectories  # from two starts
        6
    """
    known = [name for name in Settings.__dataclass_fields__ if name != "times"]
    for name in settings:
        if name not in known:
            raise InputError(f"estimate has no setting {name!r}. {suggest(name, known)}")
    options = Options(threads=threads)
    plan = make_plan(model, over, initial, params, Settings(times=times, **settings))
    if not timed:
        return measure(plan)
    check_limits(plan)
    plan.compile()
    return replace(measure(plan), seconds=time_sample(plan, options.threads))


def _carry_out(
    model: Model,
    over: Any,
    initial: Any,
    params: Mapping[str, Any] | None,
    settings: Settings,
    threshold: Threshold,
    options: Options,
) -> xr.Dataset:
    plan = make_plan(
        model,
        over,
        initial,
        params,
        settings,
        threshold,
        rules=stored_rules(options),
        for_workers=bool(options.client),
    )
    return (run_in_memory if options.store is None else run_into_store)(plan, options)


def _outcome_codes(outcomes: str | Sequence[str]) -> tuple[int, ...]:
    known = [code.name for code in Outcome if code != Outcome.not_run]
    names = list(outcomes) if isinstance(outcomes, list | tuple | set) else [outcomes]
    for name in names or [""]:
        if name not in known:
            raise InputError(f"Unknown outcome {name!r} to rerun. {suggest(name, known)}")
    return tuple(sorted({Outcome[str(name)].value for name in names}))

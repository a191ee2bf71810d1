"""Solve batches of points: where a model meets the kernels."""

import math
import threading
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from sweep.dynamics.structure import Structure
from sweep.errors import InputError
from sweep.model.model import Model, state_shape
from sweep.model.params import Target
from sweep.model.records import check_covered, record_arrays
from sweep.model.tracing import Traced, trace_model
from sweep.running import on_cuda
from sweep.running.devices import find_devices
from sweep.running.programs import Program, Recipe, fixed_name, swept_name
from sweep.running.settings import Settings
from sweep.warn import warn
from sweep_kernels.batch import Batch, types_of
from sweep_kernels.beside import ON_HOST
from sweep_kernels.cancel import Cancel
from sweep_kernels.compiler.code import Unsupported
from sweep_kernels.cuda import CudaBackend
from sweep_kernels.integration.trajectories import time_values
from sweep_kernels.lanes import RECORD, RESULT, Backend, Table, is_small
from sweep_kernels.longrun.equilibria import mode_count
from sweep_kernels.longrun.forcing_periods import Forcing
from sweep_kernels.outcomes import Outcome
from sweep_kernels.simd import SimdBackend
from sweep_kernels.solvers.methods import is_implicit, is_plain_explicit, is_rodas5p
from sweep_kernels.tolerances import criteria
from sweep_kernels.xla import XlaBackend

# A batch should be large beside Python's overhead, and small beside the last-level cache.
# A small model's long run takes many calls, and most of its rows need few of the columns.
_BATCH_BYTES, _BATCH_BYTES_IF_SMALL = 8 << 20, 32 << 20
_FEWEST_IN_BATCH, _MOST_IN_BATCH = 128, 32768
_DEVICE_SHARE = 0.1  # of a device's memory, for each batch in flight
_MOST_ON_DEVICE = 1 << 17
# JAX shares a larger batch of factorisations among XLA's threads, and waits on one of them. Two in
# one kernel can then take both threads of a small machine, and wait for ever.
_UNSHARED_LAPACK_WORK = 50_000
_RTOL_OF_MAPS = {"float64": 1e-12, "float32": 1e-6}
_LOST_SWITCH = (
    "The model has a switch that cannot be located: inside a loop, on the state of a dispersing "
    "model, or among hundreds of others. Steps may pass over a brief pulse, and a state cannot "
    "slide along it. Write it outside the loop or as a steep smooth function, or give max_step."
)


class Engine:
    """Thread-safe. One call of `solve` keeps one core, or one device, busy."""

    def __init__(
        self,
        model: Model,
        fixed: dict[str, np.ndarray],
        targets: tuple[Target, ...],
        value_shapes: tuple[tuple[int, ...], ...],
        settings: Settings,
        structure: Structure | None = None,
        traced: Traced | None = None,
    ) -> None:
        self._arguments = (model, fixed, targets, value_shapes, settings, structure)
        traced, structure = (
            traced or trace_model(model),
            structure or Structure.plain(len(model.species)),
        )
        settings = settings.for_model(model.species, traced.forced)
        self.settings = settings
        self._dtype, shape = np.dtype(settings.dtype), state_shape(model)
        check_covered(model, settings.times, self._dtype)
        if model.discrete:
            # Its steps make no error, so the finest tolerance costs nothing.
            settings = replace(settings, rtol=_RTOL_OF_MAPS[settings.dtype])
        self._shared = _shared_values(fixed, settings, structure) | record_arrays(model)
        shapes = {"y0": shape} | {swept_name(i): each for i, each in enumerate(value_shapes)}
        columns = {name: jax.ShapeDtypeStruct(each, self._dtype) for name, each in shapes.items()}
        solver = settings.diffrax_solver
        self.recipe = Recipe(
            model,
            *traced,
            tuple(structure.counters.tolist()),
            tuple(targets),
            solver,
            settings.times is None,
            columns,
            types_of(self._shared),
        )
        self.solver = "auto" if solver is None else type(solver).__name__.lower()
        self.modes = mode_count(shape)
        # A cluster's client may have no GPU, so the driver is not asked yet.
        cuda = settings.backend == "cuda"
        self._gpu_numbers = on_cuda.gpu_numbers(settings.device) if cuda else None
        self._found_devices = [] if cuda else find_devices(settings.device)
        self._may_fall_back = settings.backend == "auto"
        self.backend = _choose_backend(settings, self._found_devices)
        self._record = () if settings.times is None else (len(settings.times), *shape)
        size = math.prod(shape)
        working = 28 * size + 3 * size * shape[-1] + 40 if settings.times is None else 5 * size + 16
        swept = sum(map(math.prod, value_shapes))
        self.bytes_per_point = (working + swept + math.prod(self._record)) * self._dtype.itemsize
        self._program: Any = None
        self.has_unknown_forcing = False  # among the trajectories that this engine has left open
        self.has_passed_stop = False
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, self._arguments

    @property
    def devices(self) -> list[Any]:
        if self.backend == "cuda":
            return on_cuda.gpus(self._gpu_numbers)
        return self._found_devices if self.backend == "xla" else [None]

    @property
    def beside(self) -> Backend:
        """The backend for other kernels that work on this engine's tables."""
        return CudaBackend() if self.backend == "cuda" else ON_HOST

    @property
    def batch(self) -> int:
        """A good number of points for one call of `solve`."""
        if self.backend == "cuda":
            return lanes_on_device(self.devices[0].memory_stats(), 2 * self.bytes_per_point)
        device = self._found_devices[0]
        if self.backend == "simd" or device.platform == "cpu":
            small = self.recipe.long_run and is_small(self.recipe.columns["y0"].shape * 2)
            fitting = (_BATCH_BYTES_IF_SMALL if small else _BATCH_BYTES) // self.bytes_per_point
            roomy = min(_FEWEST_IN_BATCH, max(32 * fitting, 1))
            return min(max(fitting, roomy), _MOST_IN_BATCH)
        shape = self.recipe.columns["y0"].shape
        stages = math.prod(shape) * (20 + 3 * shape[-1]) * self._dtype.itemsize
        return lanes_on_device(device.memory_stats(), 2 * self.bytes_per_point + stages)

    def compile(self) -> None:
        with self._lock:
            if self._program is None:
                program = getattr(self, f"_{self.backend}_program")()
                with on_cuda.refusals(InputError):
                    for kernel in program.kernels:
                        for device in self.devices:
                            kernel.prepare(device, self._record)
                self._program = program
                if program.coords.sites.lost:
                    warn(_LOST_SWITCH)

    def solve(
        self,
        values: tuple[np.ndarray, ...],
        y0: np.ndarray,
        *,
        device: Any = None,
        cancel: Cancel | None = None,
        patient: bool = False,
        guessed: np.ndarray | None = None,
    ) -> dict[str, np.ndarray]:
        """The results for each row of the swept `values` and the starts. Rows are independent."""
        given = {"y0": y0} | {swept_name(i): each for i, each in enumerate(values)}
        table = {name: np.ascontiguousarray(each, self._dtype) for name, each in given.items()}
        if patient:
            table["patient"] = np.ones(len(y0), bool)
        if guessed is not None:
            table["guessed"] = guessed
        return self.solve_batch(self.batch_of(table, device, cancel or Cancel()))

    def batch_of(
        self, columns: Table, device: Any, cancel: Cancel, into: Table | None = None
    ) -> Batch:
        """Results may be written straight `into` these arrays."""
        self.compile()
        places = {RESULT + name: array for name, array in (into or {}).items()}
        if self._record and into:
            places[RECORD] = into["state"]
        device = device or self.devices[0]
        table = on_cuda.table_on(device, columns) if self.backend == "cuda" else columns
        return Batch(table, self._shared, cancel, device, places)

    def solve_batch(self, batch: Batch) -> Table:
        """Its table holds "y0" and the swept values."""
        table = batch.table
        with np.errstate(all="ignore"):
            if self.backend == "cuda":
                results = on_cuda.solve_checked(self._program, self._cpu_program, batch)
            else:
                results = self._program.solve(batch)
        self.has_passed_stop |= bool(np.any(results.get("past_stop", False)))
        if "forcing" in table:
            unsettled = results["outcome"] == Outcome.unsettled
            self.has_unknown_forcing |= bool((table["forcing"][unsettled] == Forcing.UNKNOWN).any())
        return results

    def _cuda_program(self) -> Program:
        self.devices  # noqa: B018  (a missing GPU is told before the wait for the compiler)
        try:
            return self.recipe.program(CudaBackend())
        except Unsupported as reason:
            raise InputError(
                f"The cuda backend cannot compile '{reason}', which this model uses. Use "
                "backend='xla', which also runs on a GPU."
            ) from None

    def _cpu_program(self) -> Program:
        # The smaller the system, the less of its own work hides each instruction's latency.
        # A long run stays narrower, since its slowest lane often runs on alone.
        size = self.recipe.columns["y0"].size
        registers = 4 if size <= 2 and not self.recipe.long_run else 2 if size <= 6 else 1
        return self.recipe.program(SimdBackend(self._dtype, registers))

    def _simd_program(self) -> Program:
        try:
            return self._cpu_program()
        except Unsupported as reason:
            cause = f"The simd backend cannot compile '{reason}', which this model uses"
            if not self._may_fall_back:
                raise InputError(f"{cause}. Use backend='auto' or 'xla'.") from None
        warn(f"{cause}; using the slower xla backend.")
        self.backend = "xla"
        return self._xla_program()

    def _xla_program(self) -> Program:
        if self._found_devices[0].platform == "cpu":
            size, solver = self.recipe.columns["y0"].size, self.recipe.solver
            lanes = min(max(512 // size, 4), 64)
            if solver is not None and is_implicit(solver):
                lanes = min(lanes, max(_UNSHARED_LAPACK_WORK // size**3, 1))
            backend = XlaBackend(tiles=16, lanes=lanes)
        else:
            backend = XlaBackend(tiles=1, lanes=self.batch)
        return self.recipe.program(backend)


def lanes_on_device(memory: dict[str, int] | None, bytes_per_lane: int) -> int:
    """A power of two, so that nearby sizes share their compiled code."""
    room = (memory or {}).get("bytes_limit", 4 << 30) * _DEVICE_SHARE
    return min(1 << max(int(room // bytes_per_lane).bit_length() - 1, 0), _MOST_ON_DEVICE)


def _choose_backend(settings: Settings, devices: list[Any]) -> str:
    solver = settings.diffrax_solver
    vectorised = solver is None or is_rodas5p(solver) or is_plain_explicit(solver)
    on_cpu = bool(devices) and devices[0].platform == "cpu"
    if settings.backend == "auto":
        return "simd" if vectorised and on_cpu else "xla"
    if settings.backend != "xla" and not vectorised:
        raise InputError(
            f"{type(solver).__name__} runs only on the xla backend. Leave backend at 'auto', or "
            "use solver='rodas5p', the stiff solver that runs on every backend."
        )
    if settings.backend == "simd" and settings.device is not None and not on_cpu:
        raise InputError("The simd backend runs on the CPU. For a GPU, leave backend at 'auto'.")
    return settings.backend


def _shared_values(fixed: dict[str, np.ndarray], settings: Settings, structure: Structure) -> Table:
    dtype = np.dtype(settings.dtype)
    atol = np.broadcast_to(settings.atol or 1.0, structure.counters.shape)
    # Given an atol, `simulate` is the classical method, whose rtol goes by the value itself.
    classical = settings.atol is not None and settings.times is not None
    numbers = {
        **{fixed_name(name): value for name, value in fixed.items()},
        **({"simplices": structure.simplices} if len(structure.simplices) else {}),
        **({"laws": structure.laws} if len(structure.laws) and settings.times is None else {}),
        **({"spectrum": 0} if settings.spectrum else {}),
        **({"sample_numbers": np.arange(settings.samples)} if settings.samples else {}),
        **({"event_numbers": np.arange(settings.event_times)} if settings.event_times else {}),
        "rtol": settings.rtol,
        "log_rtol": math.log(settings.rtol),
        "atol": atol,
        "log_atol": np.log(atol),
        "origin_allowance": math.inf if classical else 0,
        "max_step": settings.max_step or math.inf,
        "t_end": settings.t_max,
    }
    shared = {name: np.array(value, dtype, order="C") for name, value in numbers.items()}
    shared["max_steps"] = np.asarray(settings.max_steps, np.int64)
    shared["abundances"] = structure.abundances
    shared["follows_size"] = np.asarray(settings.atol is None)
    if settings.times is None:
        return shared | criteria(settings.rtol, dtype)
    return shared | time_values(settings.times.astype(dtype))

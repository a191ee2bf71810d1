"""How trajectories are computed: tolerances, solver, backend and device."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from sweep.arguments import as_numbers, per_species, whole_number
from sweep.errors import InputError
from sweep.spelling import suggest
from sweep_kernels import solvers
from sweep_kernels.integration.sizes import OWN_SHARE

# The defaults that a store was begun under, and goes on under. The first had an absolute `atol`,
# a shorter `t_max`, and presence above 0.5% of the largest density.
FIRST_RULES, RULES = 1, 2

_BACKENDS = ("auto", "simd", "xla", "cuda")
_DIFFRAX_SOLVERS = (
    *("Tsit5", "Dopri5", "Dopri8", "Bosh3", "Heun", "Midpoint", "Ralston"),
    *("Kvaerno3", "Kvaerno4", "Kvaerno5", "KenCarp3", "KenCarp4", "KenCarp5", "Sil3"),
)
_SOLVERS = {name.lower(): name for name in ("Rodas5P", *_DIFFRAX_SOLVERS)}
# The default rtol, and the least that the arithmetic can honour.
_TOLERANCES = {"float64": (1e-6, 1e-14), "float32": (1e-5, 1e-6)}
# Beyond the second, a double cannot hold the phase of a forcing.
_T_MAX, _T_MAX_IF_FORCED = 1e18, 1e12
# The options that analyses and continuation pass on to `run`.
_PASSED_ON = (
    *("rtol", "atol", "solver", "backend", "t_max", "max_steps", "max_step"),
    *("device", "threads", "progress"),
)
_RUN_STEPS, _SIMULATE_STEPS = 300_000, 1_000_000


@dataclass(frozen=True)
class Settings:
    """None stands for the default. Without `times`, it is a long run.

    An `atol` of None stays, and means a share of each variable's own size.
    """

    rtol: Any = None
    atol: Any = None
    solver: Any = "auto"
    backend: str = "auto"
    dtype: Any = "float64"
    device: Any = None
    t_max: Any = None
    max_steps: Any = None
    max_step: Any = None
    times: Any = None
    spectrum: Any = False
    samples: Any = None
    event_times: Any = None

    def __post_init__(self) -> None:
        dtype = _dtype(self.dtype)
        rtol, least = _TOLERANCES[dtype]
        times = None if self.times is None else _times(self.times, dtype)
        steps = _RUN_STEPS if times is None else _SIMULATE_STEPS + len(times)
        resolved = {
            "dtype": dtype,
            "rtol": _positive("rtol", self.rtol, rtol),
            "t_max": None if self.t_max is None else _positive("t_max", self.t_max, 0),
            "max_steps": int(min(_positive("max_steps", self.max_steps, steps), 2**31 - 1)),
            "max_step": None if self.max_step is None else _positive("max_step", self.max_step, 0),
            "times": times,
            "solver": _solver(self.solver),
        }
        for name in ("samples", "event_times"):
            if (count := getattr(self, name)) is not None:
                resolved[name] = whole_number(count, name, 1)
        if self.event_times and times is None:
            raise InputError("event_times is for simulate. Give times, or leave it out.")
        if self.spectrum not in (True, False):
            raise InputError(f"spectrum must be True or False, not {self.spectrum!r:.80}.")
        for name, value in resolved.items():
            object.__setattr__(self, name, value)
        if not least <= self.rtol < 1:
            raise InputError(
                f"rtol={self.rtol:g} cannot be met in {dtype}. Use {least:g} <= rtol < 1"
                + (", or dtype='float64'." if dtype == "float32" else ".")
            )
        if self.backend not in _BACKENDS:
            raise InputError(
                f"Unknown backend {self.backend!r}. {suggest(self.backend, _BACKENDS)}"
            )

    def for_model(self, species: Sequence[str], forced: bool, rules: int = RULES) -> "Settings":
        """With `t_max` chosen, and `atol` as None, one number or a list by species."""
        atol = OWN_SHARE[self.dtype] if self.atol is None and rules == FIRST_RULES else self.atol
        if atol is not None:
            listed = np.iterable(atol) and not isinstance(atol, str)
            given = per_species(atol, species, "atol").tolist() if listed else [atol]
            values = [_positive("atol", each, 0) for each in given]
            if min(values) < np.finfo(self.dtype).tiny ** 0.75:
                raise InputError(
                    f"atol={min(values):g} is too small for {self.dtype}. Use a larger atol."
                )
            atol = values if listed else values[0]
        t_max = _T_MAX_IF_FORCED if forced or rules == FIRST_RULES else _T_MAX
        return replace(self, atol=atol, t_max=self.t_max or t_max)

    @property
    def diffrax_solver(self) -> Any:
        """None when the choice is automatic."""
        if isinstance(self.solver, str):
            return None if self.solver == "auto" else _named_solver(self.solver)
        return self.solver


def solver_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, checked, to pass on to `run`."""
    for name in options:
        if name not in _PASSED_ON:
            raise InputError(f"Unknown option {name!r}. {suggest(name, _PASSED_ON)}")
    return {name: value for name, value in options.items() if value is not None}


def _named_solver(name: str) -> Any:
    import diffrax  # slow to import, and not needed for "auto"
    import optimistix

    kind = getattr(solvers if name == "rodas5p" else diffrax, _SOLVERS[name])
    if issubclass(kind, diffrax.AbstractImplicitSolver):
        # The default root finder gives up so early that about half of all steps are rejected.
        return kind(root_finder=diffrax.with_stepsize_controller_tols(optimistix.Chord)())
    return kind()


def _dtype(given: Any) -> str:
    try:
        name = np.dtype(given).name
    except TypeError:
        name = ""
    if name not in _TOLERANCES:
        raise InputError(f"dtype must be 'float64' or 'float32', not {given!r}.")
    return name


def _positive(name: str, given: Any, default: float) -> float:
    if given is None:
        return default
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < np.inf:
        raise InputError(f"{name} must be a finite number above zero, not {given!r}.")
    return float(given)


def _times(given: Any, dtype: str) -> np.ndarray:
    times = np.atleast_1d(as_numbers(given, "times"))
    if times.ndim != 1 or not times.size:
        raise InputError("times must be a list of at least one time, like [0, 10, 1000].")
    if times[0] < 0 or (np.diff(times.astype(dtype)) <= 0).any():
        raise InputError(
            "times must increase, with none repeated and none below 0: every trajectory starts "
            "at t = 0."
        )
    return times


def _solver(given: Any) -> Any:
    if isinstance(given, str):
        known = ["auto", *_SOLVERS]
        if given.lower() not in known:
            raise InputError(f"Unknown solver {given!r}. {suggest(given, known)}")
        return given.lower()
    import diffrax

    if isinstance(given, type) and issubclass(given, diffrax.AbstractSolver):
        given = given()
    if not isinstance(given, diffrax.AbstractAdaptiveSolver):
        raise InputError(
            f"solver must be a name, or a diffrax solver that estimates its error, not {given!r}. "
            "Try 'auto', 'rodas5p' or diffrax.Tsit5()."
        )
    return given

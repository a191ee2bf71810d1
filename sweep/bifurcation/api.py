"""The calls that compute a bifurcation diagram, or curves of bifurcations."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from sweep.argument_types import Initial, SolverOptions, Span, Values
from sweep.arguments import as_numbers, whole_number
from sweep.bifurcation.cycles.explore import CycleExplorer
from sweep.bifurcation.equilibria.explore import Explorer
from sweep.bifurcation.follow import add_samples_at
from sweep.bifurcation.results import Curves, Diagram
from sweep.bifurcation.seeding_sweep import seeding_sweep
from sweep.bifurcation.tabulate import diagram_dataset
from sweep.bifurcation.two_parameters.explore import CurveExplorer
from sweep.bifurcation.two_parameters.tabulate import curves_dataset
from sweep.bifurcation.work import FOR_CYCLES, FOR_EQUILIBRIA, Work
from sweep.errors import InputError
from sweep.grid.over import build_grid
from sweep.grid.records import at_one_site
from sweep.grid.targets import find_target
from sweep.model.checks import check_no_jumps
from sweep.model.model import Model, a_model
from sweep.model.params import override
from sweep.model.tracing import is_forced
from sweep.running.devices import keeps_to_device
from sweep.running.options import Options
from sweep.running.settings import solver_options
from sweep.warn import warn

_MOST_WARNED = 5
_SEEDED, _SEEDED_IN_SPACE = 17, 7  # values of the parameter in the coarse sweep
_NARROWEST = 1e-9  # a span, as a share of its ends


@keeps_to_device
def continuation(
    model: Model,
    name: str,
    span: Span,
    initial: Initial = None,
    *,
    params: Values | None = None,
    cycles: bool = True,
    at: Sequence[float] = (),
    doublings: int = 2,
    max_branches: int = 300,
    effort: float = 1,
    **options: Unpack[SolverOptions],
) -> Diagram:
    """Follow the equilibria and limit cycles of `model` as one parameter changes.

    The method is pseudo-arclength continuation (Keller 1977), with collocation for cycles
    (Doedel, Keller & Kernévez 1991). It seeds itself from a coarse sweep and a search by Newton's
    method, and switches to every branch that it meets.

    Args:
        model: The model, local or in space. If it depends on time, it must do so periodically.
        name: The parameter, or one element of it, as in `"m[0]"`.
        span: Its lowest and highest value.
        initial: Starts for the coarse sweep, as for `sweep.run`. By default the model's own, if it
            has any.
        params: Values for the other parameters.
        cycles: Whether to follow limit cycles too.
        at: Values of the parameter at which every branch gets an exact sample.
        doublings: How many period doublings in a row to follow the doubled cycles through.
        max_branches: The most branches of equilibria, and of cycles, to follow.
        effort: Multiplies the work allowed. What is left when that is spent is listed in `gaps`.
        **options: Solver options of `sweep.run`, for the coarse sweep, and `progress`.

    Returns:
        The branches and their special points. If any are known to be missing, it warns, and lists
        them in `gaps`.

    Raises:
        InputError: The parameter is unknown, the span is empty or does not hold `at`, or `cycles`
            is false for a model that depends on time.
        ModelError: The model cannot be traced, depends on time with no period, has events, or is
            a map.

    Examples:
        N1 invades at x = 0.5α, and N2 is lost at x = 0.5/α.

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> diagram = sweep.continuation(model, "x", (0.1, 1), cycles=False)
        >>> diagram.points["value"].round(4).tolist()
        [0.3, 0.8333]
    """
    check_no_jumps(a_model(model), "continuation")
    model = at_one_site(model, params, "Continuation")
    fixed, (ends,) = _checked(model, {name: span}, params)
    marks = np.unique(as_numbers(at, "at"))
    if len(marks) and not ends[0] <= marks[0] <= marks[-1] <= ends[1]:
        raise InputError(f"at holds values outside the span, {ends[0]:g} to {ends[1]:g}.")
    whole_number(doublings, "doublings", 0)
    whole_number(max_branches, "max_branches", 1)
    settings, forced = solver_options(options), is_forced(model)
    work = _work(effort, settings)
    _check_cycles(model, cycles)
    with np.errstate(all="ignore"):
        count = _SEEDED if model.space is None else _SEEDED_IN_SPACE
        family, seeds, oscillations = seeding_sweep(
            model, fixed, name, ends, initial, count, settings, work
        )
        steady = Explorer(family, max_branches)
        if not forced:
            with work.stage("equilibria", FOR_EQUILIBRIA):
                steady.explore(seeds)
        periodic = CycleExplorer(family, steady.points, max_branches, doublings)
        if cycles:
            with work.stage("cycles", FOR_CYCLES):
                periodic.explore(oscillations, seeds)
        branches = steady.branches + periodic.branches
        for branch in branches:
            add_samples_at(branch, marks)
        gaps = sorted(steady.gaps | periodic.gaps)
        if not branches:
            sought = "cycle" if forced else "equilibrium"
            gaps.append(f"no isolated {sought} is found: give initial near one, if there is any")
        dataset = diagram_dataset(family, name, branches, steady.points + periodic.points, gaps)
    return _with_warning(Diagram(dataset))


@keeps_to_device
def curves(
    model: Model,
    spans: Mapping[str, Span],
    initial: Initial = None,
    *,
    params: Values | None = None,
    slices: int | None = None,
    max_branches: int = 300,
    cycles: bool | None = None,
    doublings: int = 1,
    effort: float = 1,
    **options: Unpack[SolverOptions],
) -> Curves:
    """Follow the bifurcations of equilibria, and if asked of cycles, as two parameters change.

    Args:
        model: The model, local or in space. If it depends on time, it must do so periodically.
        spans: Two parameters and the span of each, like `{"x": (0, 1), "alpha": (0.1, 2)}`.
        initial: Starts for the coarse sweeps, as for `continuation`.
        params: Values for the other parameters.
        slices: At how many values of each parameter to seek points along the other. A curve that
            crosses none of these lines is not found. By default 5, or 3 for a model in space.
        max_branches: The most curves, and branches in each slice, to follow.
        cycles: Whether to follow the folds, doublings, torus points and invasions of cycles too. By
            default only for a forced model, which has no others.
        doublings: How many period doublings in a row the slices follow the doubled cycles through.
        effort: Multiplies the work allowed. What is left when that is spent is listed in `gaps`.
        **options: Solver options of `sweep.run`, for the coarse sweeps, and `progress`.

    Returns:
        The curves and their special points. If any are known to be missing, it warns, and lists
        them in `gaps`.

    Raises:
        InputError: `spans` does not give two of the model's parameters, each with `(low, high)`.
        ModelError: The model cannot be traced, depends on time with no period, has events, or is
            a map.

    Examples:
        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> spans = {"x": (0.05, 1), "alpha": (0.55, 0.8)}
        >>> curves = sweep.bifurcation.curves(model, spans, slices=1)
        >>> curves.branches["kind"].tolist()
        ['branch_point', 'branch_point']
    """
    if not isinstance(spans, Mapping) or len(spans) != 2:
        raise InputError(
            "spans must give two parameters and their ranges, like "
            "{'x': (0, 1), 'alpha': (0.1, 2)}. For one parameter, use continuation."
        )
    check_no_jumps(a_model(model), "continuation")
    model = at_one_site(model, params, "Continuation")
    fixed, box = _checked(model, spans, params)
    slices = (5 if model.space is None else 3) if slices is None else slices
    whole_number(slices, "slices", 1)
    whole_number(max_branches, "max_branches", 1)
    whole_number(doublings, "doublings", 0)
    settings, cycles = solver_options(options), is_forced(model) if cycles is None else cycles
    work = _work(effort, settings)
    _check_cycles(model, cycles)
    with np.errstate(all="ignore"):
        found = CurveExplorer(model, fixed, list(spans), box, max_branches, work)
        found.explore(initial, slices, doublings if cycles else None, settings)
        dataset = curves_dataset(found)
    return _with_warning(Curves(dataset))


def _checked(
    model: Model, spans: Mapping[str, Any], params: Mapping[str, Any] | None
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    check_no_jumps(model, "continuation")
    box = {}
    for name, span in spans.items():
        find_target(model, name)
        box[name] = ends = as_numbers(span, f"The span of {name!r}")
        if ends.shape != (2,) or not ends[1] - ends[0] > _NARROWEST * np.abs(ends).max():
            raise InputError(
                f"The span of {name!r} must be (low, high), with low clearly below high, "
                f"not {span!r:.80}."
            )
    fixed = override(model.params, params, model.species)
    # A value in `params` for the varied parameter itself is harmless: it is only replaced.
    build_grid(model, {name: list(ends) for name, ends in box.items()})
    return fixed, np.array(list(box.values()))


def _check_cycles(model: Model, cycles: bool) -> None:
    if is_forced(model) and not cycles:
        raise InputError("The model depends on t, so it has only cycles. Do not leave them out.")


def _work(effort: Any, options: Mapping[str, Any]) -> Work:
    number = as_numbers(effort, "effort")
    if number.ndim or not number > 0:
        raise InputError(f"effort must be one positive number, not {effort!r:.80}.")
    Options(progress=options.get("progress"))  # checks it
    return Work(float(number), options.get("progress"))


def _with_warning(result: Any) -> Any:
    if gaps := result.gaps:
        more = f"; and {len(gaps) - _MOST_WARNED} more" if len(gaps) > _MOST_WARNED else ""
        listed = "; ".join(gaps[:_MOST_WARNED])
        warn(f"The result is incomplete: {listed}{more}.")
    return result

"""Range limits as a table."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from sweep.analysis.communities.niches import NICHES
from sweep.analysis.core.sites import populations
from sweep.analysis.limits.borders import niche_borders
from sweep.analysis.limits.gradient import CONTINGENT, PRESENT, Findings, Gradient
from sweep.analysis.limits.scan import community_limits
from sweep.argument_types import Bounds, Initial, SolverOptions, Span, Values
from sweep.dynamics.presence import Threshold
from sweep.errors import InputError
from sweep.model.checks import chosen_species
from sweep.model.model import Model
from sweep.running.devices import keeps_to_device
from sweep.spelling import suggest
from sweep.warn import warn

_COLUMNS = {"species": str, "value": float, "below": str, "above": str, "kind": str, "error": float}


@keeps_to_device
def range_limits(
    model: Model,
    name: str,
    span: Span,
    initial: Initial = None,
    *,
    niche: str | None = None,
    species: str | Sequence[str] | None = None,
    threshold: Threshold = None,
    points: int = 128,
    params: Values | None = None,
    bounds: Bounds = None,
    samples: int = 8,
    seed: int = 0,
    **options: Unpack[SolverOptions],
) -> pd.DataFrame:
    """The values of a parameter at which species are gained or lost.

    At each value a species is `present` in every attractor, `contingent` (in some) or `absent`.
    A limit is where that changes. The attractors are found at `points` values, and each is then
    followed to its end: a steady state by Newton's method and its eigenvalues, to rounding error.

    Args:
        model: A model of abundances, local or dispersing.
        name: The parameter: a location, or any other.
        span: Its lowest and highest value.
        initial: Starts to try besides the automatic ones.
        niche: `"fundamental"`, `"establishment"` or `"persistence"`, for the borders of that niche
            instead. See `niches`.
        species: Whose limits to report. All by default. A counter has none.
        threshold: A species that stays below it counts as absent: see `sweep.run`.
        points: How many values to scan. A range or gap between two of them is missed unless the
            densities or growth rates at those values hint at it.
        params: Values for parameters that are not swept.
        bounds: The box of starts: `(low, high)`, or that for each species by name.
        samples: How many scattered starts to try at each value.
        seed: Seeds them.
        **options: Solver options of `sweep.run`.

    Returns:
        One row for each limit, in order: `species`, `value`, its state `below` and `above`, the
        `kind` of limit and the `error` of the value. `attrs["unresolved"]` lists the scanned values
        at which a trajectory did not settle.

    Raises:
        InputError: A density can go negative, the parameter or niche is unknown, the span
            is empty, or `name` is the coordinate of a dispersing model: see `ranges`.

    Examples:
        N1 invades at x = 0.5α, and N2 is lost at x = 0.5/α.

        >>> model = sweep.models.competition(m=[1, 0], b=[0, 0.5])
        >>> limits = sweep.range_limits(model, "x", (0.1, 1), points=16)
        >>> limits[["species", "value", "above"]].round(4).values.tolist()
        [['N1', 0.3, 'present'], ['N2', 0.8333, 'absent']]
    """
    search = {"params": params, "initial": initial, "bounds": bounds, "samples": samples}
    gradient, findings = locate(
        model, name, span, niche, species, threshold, options, points=points, seed=seed, **search
    )
    rows = [(model.species[each.species], *each[1:-1]) for each in findings.limits]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    table.attrs = described("range_limits", gradient, findings)
    return table


def locate(
    model: Model,
    name: str,
    span: Any,
    niche: str | None,
    species: Any,
    threshold: Threshold,
    options: Mapping[str, Any],
    **search: Any,
) -> tuple[Gradient, Findings]:
    model = populations(model, "range_limits", search["params"])
    if niche is not None and niche not in NICHES:
        raise InputError(f"Unknown niche {niche!r}. {suggest(niche, NICHES)}")
    by_growth = niche in ("fundamental", "establishment")
    if by_growth and threshold is not None:
        raise InputError(f"The {niche} niche is about growth when rare. Leave threshold out.")
    chosen = chosen_species(model, species)
    gradient = Gradient.of(model, name, span, threshold=threshold, options=options, **search)
    chosen = [index for index in chosen if not gradient.scanned.structure.counters[index]]
    if by_growth:
        findings = niche_borders(gradient, chosen, str(niche))
    else:
        findings = community_limits(gradient, chosen)
    if niche == "persistence":
        findings = _as_persistence(findings)
    if doubts := findings.unresolved:
        warn(
            f"A trajectory did not settle or failed at {len(doubts)} of the scanned values of "
            f"{name!r}, from {doubts[0]:.6g} to {doubts[-1]:.6g}, so a limit there may be missed. "
            "They are in attrs['unresolved']. A larger max_steps, or t_max if you set one, may "
            "settle them."
        )
    limits = [e._replace(value=0.0) if abs(e.value) <= e.error / 2 else e for e in findings.limits]
    limits.sort(key=lambda limit: (limit.value, limit.species))
    return gradient, findings._replace(limits=limits)


def described(analysis: str, gradient: Gradient, findings: Findings) -> dict[str, Any]:
    names = gradient.scanned.model.species
    return {
        "analysis": analysis,
        "parameter": gradient.name,
        "span": gradient.span,
        "first": {names[index]: status for index, status in findings.first.items()},
        "unresolved": findings.unresolved,
        **gradient.scanned.presence.attrs(names),
    }


def _as_persistence(findings: Findings) -> Findings:
    def merged(status: str) -> str:
        return PRESENT if status == CONTINGENT else status

    limits = [e._replace(below=merged(e.below), above=merged(e.above)) for e in findings.limits]
    first = {index: merged(status) for index, status in findings.first.items()}
    return Findings([e for e in limits if e.below != e.above], first, findings.unresolved)

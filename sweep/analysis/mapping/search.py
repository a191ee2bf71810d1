"""A checked search: the model, the grid and the box, which every part of the work shares."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep.analysis.core.outcomes import Outcomes
from sweep.analysis.core.search_box import completed, given_box, pilot_rows
from sweep.analysis.core.sites import Sites, check_names, rings_of
from sweep.arguments import whole_number
from sweep.dynamics.presence import Presence, Threshold
from sweep.dynamics.results import MEANINGS
from sweep.dynamics.rings import Rings
from sweep.dynamics.seeding import Box, starts_at
from sweep.dynamics.totals import Totals
from sweep.dynamics.vector_field import VectorField
from sweep.errors import InputError
from sweep.grid.labels import giving_way
from sweep.model.checks import check_no_stops, checked_model
from sweep.model.model import Model, state_shape, with_sign
from sweep.running.plan import Plan, make_engine, make_plan
from sweep.running.settings import Settings, solver_options
from sweep.store.layout import Column
from sweep_kernels.tolerances import uneven

_NAMES = (
    "attractor count exists state minimum maximum mean period fraction fraction_low fraction_high "
    "unresolved diverged saddle resolved kind holds box_low box_high outcome stability"
)
_SCATTERED = 4096  # starts, of which each point tries a few


@dataclass(frozen=True)
class Search:
    """It can be pickled. `plan` is that of a `run` from the given starts, or from a stand-in."""

    plan: Plan
    has_starts: bool
    starts_everywhere: bool  # rather than on the coarse lattice alone
    samples: int
    seed: int
    fractions: bool
    coarse: int | None
    bounds: Box  # as given, with NaN for what is not
    box: Box
    has_totals: bool = False

    @classmethod
    def planned(
        cls,
        model: Model,
        over: Any,
        initial: Any,
        params: Mapping[str, Any] | None,
        options: Mapping[str, Any],
        threshold: Threshold,
        bounds: Any = None,
        *,
        samples: int = 64,
        seed: int = 0,
        fractions: bool = False,
        coarse: int | None = None,
        for_workers: bool = False,
    ) -> "Search":
        """Nothing is run yet, so the box holds only what `bounds` says."""
        samples, seed = whole_number(samples, "samples", 1), whole_number(seed, "seed", 0)
        coarse = None if coarse is None else whole_number(coarse, "coarse", 2)
        if fractions not in (True, False):
            raise InputError(f"fractions must be True or False, not {fractions!r:.80}.")
        box, settings = given_box(checked_model(model), bounds), Settings(**solver_options(options))
        check_no_stops(model, "a search for attractors")
        has_starts = initial is not None or model.initial is not None
        starts = initial if has_starts else uneven((len(model.species),))
        plan = make_plan(model, over, starts, params, settings, threshold, for_workers=for_workers)
        plan = replace(plan, grid=giving_way(plan.grid, _NAMES.split()))
        check_names(model, plan.grid, _NAMES)
        plan.check_starts()
        if plan.engine.recipe.model.nonnegative and not (model.nonnegative or all(box.low >= 0)):
            # The starts keep their sign, but the box holds both signs.
            plan = replace(plan, engine=_engine(plan, with_sign(model, False)))
        everywhere = initial is not None or (has_starts and fractions)
        return cls(plan, has_starts, everywhere, samples, seed, bool(fractions), coarse, box, box)

    def piloted(self) -> "Search":
        """With the whole box."""
        grid, model = self.plan.grid, self.plan.model
        if grid.skipped == grid.size:
            raise InputError("Every point lacks a value, so there is nothing to search.")
        points = pilot_rows(model, grid.size - grid.skipped)
        if grid.skipped:
            points = np.flatnonzero(grid.usable(np.arange(grid.size)))[points]
        sites = replace(self.sites_at(points), starts=self.starts_at(points))
        sites = sites.with_totals() if self.has_starts else sites
        box = completed(self.bounds, sites, self._settle_briefly)
        return replace(self, box=box, has_totals=bool(sites.totals))

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def field(self) -> VectorField:
        return VectorField(self.plan.model)

    @cached_property
    def rings(self) -> Rings:
        return rings_of(self.plan.model, self.plan.structure)

    @cached_property
    def columns(self) -> dict[str, tuple[str, Column]]:
        """Those of `run`, each with its name in the result, which may give way to the user's."""
        usual = {meaning: name for name, meaning in MEANINGS.items()}
        return {
            usual.get(column.attrs["long_name"], name): (name, column)
            for name, column in self.plan.columns.items()
            if name not in self.plan.aux
        }

    @cached_property
    def abundances(self) -> np.ndarray:
        """The species that can be absent."""
        return self.plan.structure.abundances & ~self.plan.structure.counters

    @cached_property
    def is_nonnegative(self) -> bool:
        return self.plan.engine.recipe.model.nonnegative

    @cached_property
    def scattered(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts in the box's corners, and many others."""
        shares = np.random.default_rng(self.seed).random((_SCATTERED, self.field.species))
        starts = starts_at(self.box, shares, self.is_nonnegative)
        return starts[:-_SCATTERED], starts[-_SCATTERED:]

    def sites_at(self, points: np.ndarray) -> Sites:
        """Without their starts. Here a species is present if it persists."""
        plan, grid, field = self.plan, self.plan.grid, self.field
        values = grid.values(grid.locate(points))
        sites = Sites(
            field,
            plan.fixed,
            {each.key: value for each, value in zip(grid.swept, values, strict=True)},
            np.zeros((len(points), 0, field.size)),
            {},
            plan.structure,
            Totals.none(len(points), field.species),
            Presence(),
        )
        if not self.has_totals:
            return sites
        totals = replace(sites, starts=self.starts_at(points)).with_totals().totals
        return replace(sites, totals=totals)

    def starts_at(self, points: np.ndarray) -> np.ndarray:
        """The given ones: (points, starts, entries)."""
        count = len(self.plan.starts.labels) * self.has_starts
        states = np.zeros((len(points), count, self.field.size))
        if states.size:
            order = np.argsort(points)
            numbers = (points[order, None] * count + np.arange(count)).ravel()
            states[order] = self.plan.starts.inputs(self.plan.grid, numbers)[1].reshape(
                states.shape
            )
        return states

    def _settle_briefly(
        self, sites: Sites, starts: np.ndarray, max_steps: int, **_: Any
    ) -> Outcomes:
        plan, model = self.plan, self.plan.engine.recipe.model
        engine = _engine(plan, model, max_steps=max_steps, backend=plan.engine.backend)
        starts = np.maximum(starts, 0) if self.is_nonnegative else starts
        states = np.nan_to_num(starts).reshape(-1, *state_shape(model))
        return Outcomes.of(engine.solve(tuple(sites.swept.values()), states), sites)


def _engine(plan: Plan, model: Model, **changes: Any) -> Any:
    settings = replace(plan.engine.settings, **changes)
    return make_engine(model, plan.fixed, plan.grid, settings, plan.structure)

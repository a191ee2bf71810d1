"""When a trajectory changes between its explicit solver and its stiff one.

A lane's "held_back" counts the recent steps that stability has held back. It is negative while
the stiff solver has the trajectory, and zero before anything is known.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from sweep_kernels.integration.accuracy import NEAR_FLOOR, Verdict
from sweep_kernels.integration.coordinates import Coordinates, over_cells
from sweep_kernels.lanes import Lane

# Where accuracy would allow steps so many times as long as diffusion does, the stiff solver wins.
_WASTED = 2.5
_NEAR_LIMIT = 0.6
# A step that accuracy limits moves the state by about this times the fifth root of rtol.
_STRIDE = 0.3
# The trials in each doubling of the number of steps.
_TRIALS = 4
# The steps that must remain for a trial to pay for compiling a kernel.
_WORTH_A_TRIAL = 64
# A step within so many of the start's time scales may be one that the explicit solver can take.
_SHORT = 4


class Handover(NamedTuple):
    """When an explicit solver gives way to the stiff one."""

    stiffness: float  # a step with |h λ| above this counts as held back by stability
    patience: int  # the number of such steps to bear
    worth: float  # the number of remaining steps that makes the change pay
    diffusion: float = 0  # the most that |h λ| may be for diffusion alone
    dearer: float = 0  # how many explicit steps a stiff one costs, if very many
    opens: bool = True  # whether the explicit solver has the first try

    def longest(self, coords: Coordinates, lane: Lane) -> jax.Array:
        return self.diffusion / _fastest_diffusion(coords, lane)

    def is_tight(
        self, coords: Coordinates, lane: Lane, verdict: Verdict, taken: Any, growth: Any
    ) -> jax.Array:
        """Whether stability held back a step, after which accuracy would allow this `growth`."""
        tight = (verdict.stiffness > self.stiffness**2) | (verdict.error == jnp.inf)
        if not self.diffusion:
            return tight
        is_longest = taken > 0.9 * self.longest(coords, lane)
        wasted = is_longest & (growth > _WASTED)
        if self.opens:
            # Stiff reactions keep the steps just within the limit, and seldom beyond it.
            wasted |= ~is_longest & (verdict.stiffness > (_NEAR_LIMIT * self.stiffness) ** 2)
        if self.dearer:
            # The error of so short a step says nothing of far longer ones. Its motion does.
            moved = over_cells(jnp.abs(verdict.u - lane["u"])) * (self.dearer / _STRIDE)
            wasted &= jnp.all(moved <= lane["size"] * lane["rtol"] ** 0.2)
        return tight | wasted

    def tally(self, lane: Lane, tight: jax.Array) -> jax.Array:
        return jnp.maximum(lane["held_back"] + jnp.where(tight, 1, -1), self.least)

    @property
    def least(self) -> int:
        """The least count that belongs to the explicit solver."""
        return int(not self.opens)


class Handback(NamedTuple):
    """When the stiff solver lets the explicit one try again.

    The trial costs two steps if it fails, since it begins with its patience all but spent. Trials
    grow rarer with the steps taken, so that an orbit that is stiff in every lap loses little.
    """

    after: int  # steps
    diffusion: float = 0  # the most that |h λ| may be for diffusion alone
    # Where a stiff step is dear, a trial follows every so many short ones: a power of two.
    every: int = 0

    def is_due(self, coords: Coordinates, lane: Lane, steps: Any, t: Any, h: Any) -> jax.Array:
        is_round = (steps & -steps) * (2 * _TRIALS) > steps
        due = is_round & (steps > self.after)
        if self.every:
            due |= (steps & (self.every - 1) == 0) & (h < _SHORT * lane["time_scale"])
        due &= lane["t_end"] - t > _WORTH_A_TRIAL * h
        if coords.any_fed and "low" in lane and not self.diffusion:
            # On its floor a species holds explicit steps back too unevenly to be handed over again.
            sunk = (lane["low"] > 0) & (lane["low"] < NEAR_FLOOR * lane["floor"])
            due &= ~jnp.any(sunk & ~coords.logarithmic)
        if self.diffusion:
            due &= h * _fastest_diffusion(coords, lane) < self.diffusion
        return due


def _fastest_diffusion(coords: Coordinates, lane: Lane) -> jax.Array:
    diffusion = coords.system.diffusion
    assert diffusion is not None
    return diffusion.transport.fastest(diffusion.coefficients(coords.system.args(lane)))

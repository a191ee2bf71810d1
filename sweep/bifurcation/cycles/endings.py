"""The ways in which a branch of cycles comes to a natural end."""

import numpy as np

from sweep.bifurcation.cycles.orbits import Chart
from sweep.bifurcation.matrices import least_squares, scaled
from sweep.bifurcation.path import UNBOUNDED, End, Sample
from sweep.bifurcation.tolerances import LEAST_ASYMMETRY, NEAR_DOUBLING

SHRINKS = End("shrinks to a Hopf point")
HALVES = End("merges with the cycle of half its period")
_DEEPEST_TROUGH = 1e-250
_EXTINCT, _DECLINING = 1e-7, 0.95  # a species' peak, as a share of its scale and of its last peak
_LAST_DRIFT = 1e-6  # of the parameter in one step
_BELOW_ZERO = 1e-5  # a trough, as a share of the peak
# The asymmetry at which a period halves: times the smallest amplitude, and times the cycle's own.
_HALVED_BY_SMALLEST, _HALVED_BY_OWN = 3, 0.2
_NOISE_MARGIN, _SHRUNK = 100, 0.03  # times the noise, and of the greatest asymmetry
# The parameter's drift since the period was this share of what it is: at a homoclinic orbit, and
# where the period is so many times the shortest.
_EARLIER_PERIOD, _HOMOCLINIC_DRIFT, _LONG_PERIOD_DRIFT, _LONG_PERIOD = 0.85, 3e-7, 1e-5, 300
_AT_EQUILIBRIUM, _LEAST_SWING = 3e-3, 1e-6  # of a variable's swing, and of its size


def reached(chart: Chart, samples: list[Sample], smallest: float) -> End | None:
    """The end that the latest sample has come to, if any."""
    family, members = chart.family, chart.community.members
    before, now = samples[-2].info, samples[-1].info
    if now.amplitude < min(before.amplitude, smallest):
        return SHRINKS
    if is_nearly_halved(samples, smallest):
        critical = np.abs(now.own).min(initial=np.inf) - _NOISE_MARGIN * now.noise
        # Deep in a cascade, the asymmetry is small all along a curve in two parameters.
        shrunk = now.asymmetry < _SHRUNK * max(each.info.asymmetry for each in samples)
        near = critical < NEAR_DOUBLING if len(family.spans) == 1 else shrunk
        if near or now.asymmetry < LEAST_ASYMMETRY:
            return HALVES
    heights = np.abs([now.minimum, now.maximum])
    if (heights > family.ceiling).any():
        return UNBOUNDED
    if family.nonnegative and (now.minimum < -_BELOW_ZERO * heights.max((0, 1))).any():
        return End("leaves the nonnegative states")
    signed = family.nonnegative | chart.logarithmic.reshape(family.cells, -1).any(0)[: len(members)]
    # A species that is merely rare has not died out, and the parameter then still moves.
    first, last = (each.u[-len(family.spans) :] for each in samples[-2:])
    settled = (np.abs(last - first) < _LAST_DRIFT * family.parameter_sizes(last)).all()
    extinct = heights.max((0, 1)) < (_EXTINCT if settled else _EXTINCT**3) * family.scale
    for index in members[signed & extinct[members]]:
        if abs(now.maximum[:, index]).max() < _DECLINING * abs(before.maximum[:, index]).max():
            return End(f"{family.equations.model.species[index]} dies out")
    troughs = chart.community.restrict(heights.min(0))
    if (troughs[chart.logarithmic[: len(troughs)]] < _DEEPEST_TROUGH).any():
        return End(f"a density falls below {_DEEPEST_TROUGH:g} in the trough", early=True)
    return _infinite_period(chart, samples) if family.forcing is None else None


def is_nearly_halved(samples: list[Sample], smallest: float) -> bool:
    before, now = samples[max(len(samples) - 2, 0)].info, samples[-1].info
    limits = (before.asymmetry, _HALVED_BY_SMALLEST * smallest, _HALVED_BY_OWN * now.amplitude)
    return bool(now.asymmetry < min(limits))


def _infinite_period(chart: Chart, samples: list[Sample]) -> End | None:
    periods = np.array([sample.info.period for sample in samples])
    values = np.array([sample.u[-len(chart.family.spans) :] for sample in samples])
    earlier = np.flatnonzero(periods < _EARLIER_PERIOD * periods[-1])
    if not len(earlier):
        return None
    drift = (np.ptp(values[earlier[-1] :], axis=0) / chart.family.parameter_sizes(values[-1])).max()
    if drift < _HOMOCLINIC_DRIFT and _touches_equilibrium(chart, samples[-1]):
        return End("the period grows without bound, at a homoclinic or heteroclinic orbit")
    if drift < _LONG_PERIOD_DRIFT and periods[-1] > _LONG_PERIOD * periods.min():
        return End("the period grows without bound")
    return None


def _touches_equilibrium(chart: Chart, sample: Sample) -> bool:
    """Tell a homoclinic orbit from a canard, whose period also grows at one parameter value."""
    community, orbit, count = chart.community, sample.info, len(chart.family.spans)
    y = chart.to_state(sample.u[: -1 - count].reshape(-1, community.size))
    swing = community.restrict(orbit.maximum - orbit.minimum)
    swing = np.maximum(swing, _LEAST_SWING * community.sizes(y[0]))
    values = np.tile(sample.u[-count:], (len(y), 1))
    slowest = (
        np.abs(community.restrict(community.linearise(y, values).rates) / swing).max(1).argmin()
    )
    f, jacobian, _ = community.assemble(community.linearise(y[slowest, None], values[:1]))
    step = least_squares(scaled(jacobian, swing, swing), f / swing)
    return bool(np.abs(step).max() < _AT_EQUILIBRIUM)

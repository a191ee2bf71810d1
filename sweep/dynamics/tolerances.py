"""The tolerances that more than one function judges by. Each is a share of something."""

from sweep_kernels import tolerances

TRACE, NEGLIGIBLE = tolerances.TRACE["float64"], tolerances.NEGLIGIBLE["float64"]

# Along an interval, a species is present where it has this share of its own highest density.
ALONG_INTERVAL = 0.005

# Two steady states are one within this share of an abundance. Newton's method has confirmed it so
# far, even where the species is nearly lost.
SAME_ABUNDANCE = 1e-5
# Any other variable may lie far from its origin, and is polished further.
SAME_VALUE = 1e-8
# What stands still on an orbit is not polished, and is known this many times less well.
UNPOLISHED = 100
# Beside a variable's typical size, values this small are all zero.
SAME_AT_ZERO = 1e-9
# At the end of a branch, a species this rare has gone.
VANISHED = 1e-7
# And what Newton's method leaves this small is a rounded zero.
ROUNDED_ZERO = 1e-12
# The extremes and mean of two cycles, and the means of two irregular orbits, by their amplitude.
SAME_CYCLE, SAME_IRREGULAR = 0.03, 0.2
# Two trajectories have one conserved total within this share of its terms.
SAME_TOTAL = 1e-6

# A rate is zero at an equilibrium within this share of its terms.
RESIDUAL = 1e-13
# A rare start, as a share of the species' typical size.
RARE = 1e-4

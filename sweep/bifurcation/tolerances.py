"""The tolerances that more than one module judges by. Distances are in `Problem.sizes`."""

TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, from zero

SAME = 1e-6  # the distance within which two solutions are one
SAME_PARAMETER = 1e-5  # of two special points, on cycles or in two parameters
AT_ONE_VALUE = 1e-9  # a whole branch lies at one value of the parameter
AT_EDGE = 1e-6  # of the span, where the equations may be singular
CLEAR_OF_ZERO = 1e-9  # a variable in one cell, as a share of its largest
NUDGE = 0.01  # the distance to a point that shows the usual size of what vanishes here

CONTRACTION = 0.5  # Newton's method converges well while each step is this share of the last
SOLUTION_ERROR = 10  # times `Problem.tolerance`
OFF_ARC = 0.1  # how far a curve may stray from its interpolant, as a share of the chord
LONGEST_STEP_IN_SPACE = 0.06

# By an eigenvalue's change over a bracket: it did reach zero rather than jump, and it is complex.
REACHES_ZERO, COMPLEX_PAIR = 0.05, 0.1
TOUCHES_ZERO = 1e-3  # a test, as a share of its size at the ends of a bracket
ON_UNIT_CIRCLE, REAL_ANGLE = 1e-3, 1e-3  # the logarithm of a multiplier, and its angle
NEAR_DOUBLING = 3e-4  # how far those logarithms move between a doubling and the nearest cycle
LEAST_ASYMMETRY = 3e-5  # of a doubled cycle that Newton's method can tell from the single one
CURVE_NOISE = 1e4  # eigenvalues are this many times noisier on a curve in two parameters

"""Why a lane has stopped. Its final reasons are the values of `Outcome`."""

RUNNING = 0
CHANGES_SOLVER = 16  # from the explicit one to the stiff one, or back
CALM = 17  # it may be at a steady state
EXHAUSTED = 18  # it has reached the last time or used all its steps
SLIDES = 19  # it has to slide along a switch, which this kernel cannot do
PAUSED = 20  # it has taken the steps that it was given
RETURNED = 21  # it has come back to its anchor
DOUBTFUL = 31  # it is calm, and the kernels have left the verdict to the host

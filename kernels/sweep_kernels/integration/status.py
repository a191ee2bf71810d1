"""Why a lane has stopped. Its final reasons are the values of `Outcome`."""

RUNNING = 0
STIFF = 16  # the explicit solver hands over to the stiff one
CALM = 17  # it may be at a steady state
EXHAUSTED = 18  # it has reached the last time or used all its steps

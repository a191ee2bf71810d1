"""Linear solves for the stiff solver and for Newton's method."""

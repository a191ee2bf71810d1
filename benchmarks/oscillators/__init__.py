"""Published oscillators, and what SciPy makes of them."""

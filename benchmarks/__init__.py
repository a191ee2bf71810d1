"""Side-by-side runs against other solvers. Run `python -m benchmarks`."""

"""`python -m benchmarks gpu`: checks and races on a GPU, or what can be known without one."""

"""The long-run behaviour of a trajectory: steady, cycling, irregular or not yet known."""

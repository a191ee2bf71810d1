"""The targets, each measured and judged."""

"""Figures of results. Each takes `ax` to draw in and `path` to save to, and returns its Figure."""

__all__: list[str] = []

"""The points of a sweep and their starts, generated a few at a time."""

"""Compiled code, kept on disk for the next process. See docs/cache.md."""

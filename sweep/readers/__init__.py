"""Readers of what users already have: equations as text, XPPAUT files, and tables."""

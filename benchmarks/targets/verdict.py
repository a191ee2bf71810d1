"""A target, and what was measured against it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """`met` is None for a figure with no target, or one that could not be measured here."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None
    value: float | None = None
    detail: str = ""


def at_least(what: str, value: float, least: float, unit: str, detail: str = "") -> Verdict:
    target = f"≥ {least:g}{unit}"
    return Verdict(what, f"{figure(value)}{unit}", target, bool(value >= least), value, detail)


def at_most(what: str, value: float, most: float, unit: str, detail: str = "") -> Verdict:
    target = f"≤ {most:g}{unit}"
    return Verdict(what, f"{figure(value)}{unit}", target, bool(value <= most), value, detail)


def figure(value: float) -> str:
    """Three significant digits, written out in full."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}"

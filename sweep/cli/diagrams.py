"""Stores of `sweep continuation`, for the commands that open any store."""

from pathlib import Path
from typing import Any


def saved_diagram(store: str) -> Any:
    """The diagram or curves in `store`, or None if it holds something else."""
    from sweep.bifurcation import results
    from sweep.store.folder import folder_at
    from sweep.store.writing import read_attributes

    is_diagram = read_attributes(folder_at(store)).get("format") == results.FORMAT
    return results.open(store) if is_diagram else None


def draw_diagram(diagram: Any, path: Path) -> None:
    from sweep import bifurcation, plot

    draw: Any = (
        plot.bifurcation if isinstance(diagram, bifurcation.Diagram) else plot.bifurcation_curves
    )
    draw(diagram, path=path)

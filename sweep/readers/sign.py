"""Declare that the states of a model built elsewhere are abundances, or are not."""

from dataclasses import replace

from sweep.model.model import Model


def with_sign(model: Model, nonnegative: bool | None) -> Model:
    """A copy of `model` that is `nonnegative` or not. None leaves it as it is."""
    if nonnegative is None:
        return model
    model = model.replace()
    model.nonnegative = bool(nonnegative)
    if model.space is not None:
        # Compiled code and stores know a dispersing model by its local one.
        model.space = replace(model.space, local=with_sign(model.space.local, nonnegative))
    return model

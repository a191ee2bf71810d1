"""The errors a user can mend. Each message names the cause and the mend."""

__all__ = ["InputError", "ModelError", "ParseError", "StoreError", "SweepError", "SweepWarning"]


class SweepError(Exception):
    """Base of every error that ode-sweep raises on purpose."""


class InputError(SweepError, ValueError):
    """An argument, grid, start or setting cannot be used."""


class ModelError(InputError):
    """The model's function cannot be traced, or returns the wrong thing."""


class ParseError(InputError):
    """A text or file cannot be read."""


class StoreError(SweepError, ValueError):
    """A store cannot be opened, written or resumed."""


class SweepWarning(UserWarning):
    """The work went on, but not quite as asked."""

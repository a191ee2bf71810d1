"""The errors a user can mend. Each message names the cause and the mend."""

__all__ = ["InputError", "ModelError", "ParseError", "StoreError", "SweepError", "SweepWarning"]


class SweepError(Exception):
    """Base of every error that ode-sweep raises on purpose.

    Examples:
        >>> try:
        ...     sweep.open("nowhere.zarr")
        ... except sweep.errors.SweepError as error:
        ...     print(error)
        There is no store at ...nowhere.zarr. Check the path.
    """


class InputError(SweepError, ValueError):
    """An argument, grid, start or setting cannot be used.

    Examples:
        >>> sweep.run(sweep.models.competition(), {"alpah": [0.5, 1.5]})
        Traceback (most recent call last):
        sweep.errors.InputError: Unknown parameter 'alpah'...
    """


class ModelError(InputError):
    """The model's function cannot be traced, or returns the wrong thing.

    Examples:
        >>> model = sweep.Model(lambda t, y, p: [y[0], y[0], y[0]], ["N", "P"])
        >>> sweep.run(model, initial=[1, 1])
        Traceback (most recent call last):
        sweep.errors.ModelError: ...
    """


class ParseError(InputError):
    """A text or file cannot be read.

    Examples:
        >>> sweep.Model.from_equations("r = 1")
        Traceback (most recent call last):
        sweep.errors.ParseError: There is no differential equation...
    """


class StoreError(SweepError, ValueError):
    """A store cannot be opened, written or resumed.

    Examples:
        >>> sweep.open("nowhere.zarr")
        Traceback (most recent call last):
        sweep.errors.StoreError: There is no store at ...
    """


class SweepWarning(UserWarning):
    """The work went on, but not quite as asked.

    Examples:
        To stop at the first one:

        >>> import warnings
        >>> warnings.simplefilter("error", sweep.errors.SweepWarning)
    """

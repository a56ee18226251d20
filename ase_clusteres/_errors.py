"""The errors and warnings that users meet."""

from ase.calculators import calculator


class InputError(calculator.InputError, ValueError):
    """The atoms or a parameter cannot be used. Nothing has been computed or changed."""


class ClusterESWarning(UserWarning):
    """A result may not mean what the user takes it for."""

"""Errors that a user can mend."""

import warnings


class InputError(ValueError):
    """Bad input or usage. The message names the cause, and the command line exits with 2."""


class InputWarning(UserWarning):
    """Input that was read, though perhaps not as its author meant."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)

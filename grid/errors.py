"""What the product raises and warns with when the fault lies in its input."""

import warnings


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause, and is shown as it is."""


class InputWarning(UserWarning):
    """Input that is usable but that its owner should hear about."""


def notify(message: str) -> None:
    """Tell the user something about their input without stopping."""
    warnings.warn(message, InputWarning, stacklevel=2)

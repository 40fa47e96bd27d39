"""What probewise raises and warns when the fault lies in its input."""


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the remedy."""


class DataWarning(UserWarning):
    """Input that was used under an assumption which the user should know about."""

"""The failures that are reported in one line, with the cause and the remedy."""


class InputError(ValueError):
    """Bad usage or input; a command exits with status 2."""


class RunError(RuntimeError):
    """Good input that could not be carried through; a command exits with status 1."""

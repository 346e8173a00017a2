"""The failures that are reported in one line, with the cause and the remedy."""


class InputError(ValueError):
    """Bad usage or input; a command exits with status 2."""


class RunError(RuntimeError):
    """Good input that could not be carried through; a command exits with status 1."""


def one_line(error: BaseException) -> str:
    """Any failure as a line for the user."""
    if isinstance(error, MemoryError):
        return "out of memory; use a smaller --tile or fewer --jobs"
    text = " ".join(str(error).splitlines())
    if isinstance(error, InputError | RunError | OSError):
        return text
    return f"{type(error).__name__}: {text}"

"""The failures that are reported in one line, with the cause and the remedy."""


class InputError(ValueError):
    """The usage or the input is bad. A command then exits with status 2."""


class RunError(RuntimeError):
    """The input is good but the work failed. A command then exits with status 1."""


def one_line(error: BaseException) -> str:
    """Describe any failure in one line for the user."""
    if isinstance(error, MemoryError):
        return "out of memory; use a smaller --tile or fewer --jobs"
    text = " ".join(str(error).splitlines())
    if isinstance(error, InputError | RunError | OSError):
        return text
    return f"{type(error).__name__}: {text}"

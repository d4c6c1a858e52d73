"""The error that the command reports in one line."""


class InputError(ValueError):
    """A file or an option that cannot be used. The message names the cause."""


def cause(error: BaseException) -> str:
    """One line that says what went wrong, without the path that the caller will add."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text.strip().splitlines()[0]

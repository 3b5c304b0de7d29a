"""Recognise Ctrl-C where a library has turned it into another error."""


def was_interrupted(error: BaseException | None) -> bool:
    """A compiled module that is interrupted while it loads raises an ImportError, for one."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None

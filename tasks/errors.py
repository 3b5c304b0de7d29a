"""What a stage raises when its input was valid but it could not finish."""


class StageError(RuntimeError):
    """A stage could not finish. The message says why and what to do, and is shown as it is."""

"""The errors that coeffit raises on purpose. Each message is one line: the cause, then a remedy."""


class CoeffitError(Exception):
    """Base class. ``exit_status`` is what the command line exits with."""

    exit_status = 1


class CheckFailed(CoeffitError):
    """A computation did not finish or failed its own check, so it has no result."""


class Refused(CoeffitError, ValueError):
    """A request or an input cannot be used as it stands."""

    exit_status = 2

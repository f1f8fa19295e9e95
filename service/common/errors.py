"""Errors that are the caller's to mend, or the operator's. Each message names the cause and the mend."""


class BadValue(ValueError):
    """A value that cannot be used. `field` is its dotted path in the request or the settings."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


class TooLarge(BadValue):
    """A value that is past one of the limits in `service.common.limits`."""


class UnreadableData(Exception):
    """Stored data that is damaged, or was written in a newer format. It is left as it is."""

"""The error that a command reports in one line."""


class CommandError(Exception):
    """Something that the person at the terminal can mend. The message names the cause and the mend."""

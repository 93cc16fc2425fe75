"""Failures that a user can mend. Each message names the file, the cause and the remedy."""

from collections.abc import Collection

from cslc_s1.wording import first_few

_MOST_MESSAGES = 5


class CslcError(Exception):
    """Base of every failure that a command reports in one message."""

    exit_code = 3


class ConfigError(CslcError):
    """The command line or the runconfig is wrong."""

    exit_code = 2


class InputError(CslcError):
    """An input file is missing, damaged or of the wrong kind."""


class CoverageError(InputError):
    """An input file is sound, but is for another time or place."""


class OutputError(CslcError):
    """A result cannot be written."""


class Bug(CslcError):
    """A fault of ours that one job met on a worker. Its traceback is in the log."""

    exit_code = 1


def bare(error: CslcError) -> CslcError:
    """Return an error without its traceback and causes, which would keep arrays in memory."""
    return type(error)(*error.args)


def combined(errors: Collection[CslcError]) -> CslcError:
    """Return one error, of the first one's kind, with each message once."""
    messages = first_few(dict.fromkeys(map(str, errors)), _MOST_MESSAGES)
    return type(next(iter(errors)))("\n".join(messages))

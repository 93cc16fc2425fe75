"""Failures that a user can mend. Each message names the file, the cause and the remedy."""

import re
from collections.abc import Collection

from cslc_s1.wording import first_few

_MOST_MESSAGES = 5
# How Python, the loader and libraries say that they got no memory, other than by `MemoryError`.
_NO_MEMORY = re.compile(
    r"can't start new thread|failed to map segment|cannot map zero-fill|bad_alloc"
    r"|cannot allocate|out of memory|memory allocation failed|can't allocate (space|memory)",
    re.IGNORECASE,
)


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


class LaterFormatError(InputError):
    """A later version wrote the file, so it is neither read nor replaced."""


class OutputError(CslcError):
    """A result cannot be written."""


class Bug(CslcError):
    """A fault of ours that one job met on a worker. Its traceback is in the log."""

    exit_code = 1


def class_name(error: CslcError) -> str:
    """Return the class that catalogs and JSON results give: the nearest that their schema lists."""
    listed = ConfigError, CoverageError, InputError, OutputError, Bug, CslcError
    return next(kind.__name__ for kind in listed if isinstance(error, kind))


def bare(error: CslcError) -> CslcError:
    """Return an error without its traceback and causes, which would keep arrays in memory."""
    return type(error)(*error.args)


def combined(errors: Collection[CslcError]) -> CslcError:
    """Return one error, of the first one's kind, with each message once."""
    messages = first_few(dict.fromkeys(map(str, errors)), _MOST_MESSAGES)
    return type(next(iter(errors)))("\n".join(messages))


def lack_of_memory(error: BaseException | None) -> str | None:
    """Return the earliest words among an error's causes that tell of a lack of memory, if any."""
    cause, seen = None, set()
    while error and id(error) not in seen:
        seen.add(id(error))
        if isinstance(error, MemoryError):
            cause = str(error).partition("\n")[0] or "an allocation failed"
        elif not isinstance(error, CslcError):  # ours quote users' text
            cause = next(filter(_NO_MEMORY.search, str(error).splitlines()), cause)
        error = error.__cause__ or error.__context__
    return cause and cause.strip()


def check_format(what: object, version: int, latest: int) -> None:
    """Refuse stored data whose format is later than the latest that this version knows."""
    if version > latest:
        raise LaterFormatError(
            f"{what} is in format {version}, and this version reads up to {latest}. "
            "Upgrade cslc-s1."
        )

"""A command's log: its options, its two formats, and the terminal and file that it goes to."""

import argparse
import contextlib
import logging
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self, TextIO

from cslc_s1.cli.arguments import typed_path
from cslc_s1.errors import OutputError
from cslc_s1.io.locations import with_urls

# The PGE's name for each level, and where that level's codes start for CSLC-S1.
_OPERA_LEVELS = {
    logging.DEBUG: ("Debug", 201000),
    logging.INFO: ("Info", 200000),
    logging.WARNING: ("Warning", 202000),
}
_OPERA_FAILURE = "Critical", 203000

_log = logging.getLogger("cslc_s1")


@dataclass(frozen=True, slots=True, kw_only=True)
class LogOptions:
    """How much a command says, in which format, and to which file besides standard error."""

    level: int = logging.INFO
    file: Path | None = None
    opera: bool = False

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> Self:
        """Return the options that `add_log_arguments` declared."""
        opera = arguments.log_format == "opera"
        return cls(level=arguments.log_level, file=arguments.log_file, opera=opera)


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `-q`, `-v`, `--log-file` and `--log-format`."""
    group = parser.add_argument_group("log")
    levels = group.add_mutually_exclusive_group()
    for flags, level, text in (
        (("-q", "--quiet"), logging.WARNING, "show only warnings and errors"),
        (("-v", "--verbose"), logging.DEBUG, "also show settings, inputs and transfers"),
    ):
        levels.add_argument(*flags, action="store_const", const=level, dest="log_level", help=text)
    parser.set_defaults(log_level=logging.INFO)
    group.add_argument(
        "--log-file", type=typed_path, metavar="FILE", help="also append the log here, even with -q"
    )
    group.add_argument(
        "--log-format",
        choices=("plain", "opera"),
        default="plain",
        help="opera writes what OPERA's PGE counts and quotes",
    )


@contextlib.contextmanager
def logging_to(options: LogOptions) -> Iterator[None]:
    """Send the log to standard error for a block, in place of wherever an outer block sends it."""
    outer, level = _outputs(), _log.level
    _replace_outputs([_LogOutput(options.level, opera=options.opera)])
    _log.setLevel(min(options.level, logging.INFO))
    try:
        yield
    finally:
        _replace_outputs(outer)
        _log.setLevel(level)


def default_logging() -> contextlib.AbstractContextManager[None]:
    """Return a block that logs plainly to standard error, unless an outer one has chosen."""
    return contextlib.nullcontext() if _outputs() else logging_to(LogOptions())


def open_log_file(options: LogOptions) -> None:
    """Send the log to its file too, if it has one, until the `logging_to` block ends."""
    if options.file is None:
        return
    try:
        options.file.parent.mkdir(parents=True, exist_ok=True)
        file = options.file.open("a", encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise OutputError(
            f"--log-file {options.file} cannot be written ({error.strerror}). Choose another."
        ) from error
    _log.addHandler(_LogOutput(min(options.level, logging.INFO), opera=options.opera, file=file))


def write_to_log_file(text: str) -> None:
    """Append text to the log file alone, as it is."""
    for output in _outputs():
        if output.file:
            output.write(text)


def is_plain_terminal() -> bool:
    """Return whether a person is watching the log, and has not asked for quiet."""
    shown = [output for output in _outputs() if not output.file]
    return sys.stderr.isatty() and all(o.level <= logging.INFO and not o.opera for o in shown)


def discard(stream: TextIO) -> None:
    """Send whatever is written to a stream from now on, or still waits in it, nowhere."""
    with Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class _LogOutput(logging.Handler):
    """Says each warning once, however many bursts or passes over an input give rise to it.

    Looks standard error up for each line, since a progress bar replaces it while it shows.
    """

    def __init__(self, level: int, *, opera: bool, file: TextIO | None = None) -> None:
        super().__init__(level)
        self.opera, self.file = opera, file
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = with_urls(record.getMessage())
        if record.levelno == logging.WARNING:
            if message in self._warned:
                return
            self._warned.add(message)
        if self.opera:
            self.write(_opera_line(record, message))
            return
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        stamp = "" if (self.file or sys.stderr).isatty() else f"{_utc(record):%Y-%m-%dT%H:%M:%SZ} "
        self.write(f"{stamp}{level}{message}")

    def write(self, text: str) -> None:
        try:
            print(text, file=self.file or sys.stderr, flush=True)
        except OSError as error:  # a log that is lost is no reason to lose the work
            discard(self.file or sys.stderr)
            if self.file:
                _log.warning("%s is cut short (%s).", self.file.name, error.strerror)


def _outputs() -> list[_LogOutput]:
    return [handler for handler in _log.handlers if isinstance(handler, _LogOutput)]


def _replace_outputs(outputs: list[_LogOutput]) -> None:
    for output in _outputs():
        _log.removeHandler(output)
        if output.file:
            output.file.close()
    for output in outputs:
        _log.addHandler(output)


def _opera_line(record: logging.LogRecord, message: str) -> str:
    """Return a record as the seven fields that the PGE parses, on one line.

    The time has no Z, which the PGE adds, and which its older versions cannot read.
    """
    severity, code = _OPERA_LEVELS.get(record.levelno, _OPERA_FAILURE)
    text = " ".join(map(str.strip, message.replace('"', "'").splitlines()))
    return (
        f"{_utc(record):%Y-%m-%dT%H:%M:%S.%f}, {severity}, CSLC-S1, {record.name}, {code}, "
        f'{record.filename}:{record.lineno}, "{text}"'
    )


def _utc(record: logging.LogRecord) -> datetime:
    return datetime.fromtimestamp(record.created, UTC)

"""What every command shows: its log, its progress, and its failures with their exit codes."""

import contextlib
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from types import FrameType

from cslc_s1.errors import CslcError

EXIT_SOME_FAILED = 4
EXIT_REQUIREMENT_MISSED = 5

_HOW_TO_GET_GDAL = (
    "GDAL is not installed, and pip cannot install it alone. Make an environment that has it, with "
    "`conda create -n cslc-s1 -c conda-forge python=3.12 gdal libgdal-hdf5 libgdal-netcdf "
    "s1reader 'isce3=*=*cpu*'`, and install cslc-s1 there."
)

_log = logging.getLogger("cslc_s1")


class Stopped(KeyboardInterrupt):
    """SIGTERM, raised in the main thread as Ctrl-C is, so that the same clean-up runs."""


class _StandardError(logging.Handler):
    """Looks the stream up for each line, since a progress bar replaces it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        stamp = "" if sys.stderr.isatty() else f"{logging.Formatter().formatTime(record, '%F %T')} "
        print(f"{stamp}{level}{record.getMessage()}", file=sys.stderr, flush=True)


def run_command(command: Callable[[], int]) -> int:
    """The exit code of a command. Only a bug of ours escapes, with its traceback and code 1."""
    # Our own threads fill the cores, and BLAS's would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    handler, earlier = _StandardError(), signal.signal(signal.SIGTERM, _stop)
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    try:
        return command()
    except CslcError as error:
        _log.error("%s", error)
        return error.exit_code
    except ModuleNotFoundError as error:
        if error.name != "osgeo":
            raise
        _log.error("%s", _HOW_TO_GET_GDAL)
        return CslcError.exit_code
    except KeyboardInterrupt as stop:
        _log.error("Stopped. What was finished is whole; nothing else was left behind.")
        return 128 + (signal.SIGTERM if isinstance(stop, Stopped) else signal.SIGINT)
    except BrokenPipeError:  # the reader of our output has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    finally:
        _log.removeHandler(handler)
        signal.signal(signal.SIGTERM, earlier)


def _stop(_number: int, _frame: FrameType | None) -> None:
    raise Stopped


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None] | None]:
    """On a terminal, a function that shows a label, a count done and a total; elsewhere None."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True, soft_wrap=True), transient=True) as bar:
        task = bar.add_task("Preparing", total=None)
        yield lambda label, done, total: bar.update(
            task, description=escape(label), completed=done, total=total
        )

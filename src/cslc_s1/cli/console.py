"""What every command shows: its progress, and its failures with their exit codes."""

import atexit
import contextlib
import errno
import gc
import io
import logging
import os
import resource
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from cslc_s1.cli.log import default_logging, discard, is_plain_terminal
from cslc_s1.errors import CslcError, OutputError, lack_of_memory
from cslc_s1.stopping import Stopped, stopping_on_signals
from cslc_s1.threads import OBJECTS_A_COLLECTION, SWITCH_INTERVAL_S, reuse_freed_memory

EXIT_SOME_FAILED = 4
EXIT_REQUIREMENT_MISSED = 5

_log = logging.getLogger("cslc_s1")


def run_command(
    command: Callable[[], int], on_failure: Callable[[BaseException], None] = lambda _: None
) -> int:
    """Return the exit code of a command. Only a bug of ours escapes, with its traceback.

    `on_failure` is given the error or the stop that ends the command.
    """
    _prepare_environment()
    _prepare_streams()
    with default_logging():
        try:
            with stopping_on_signals(), _naming_lack_of_memory():
                return _flushed(command)
        except CslcError as error:
            on_failure(error)
            _log.error("%s", error)
            return error.exit_code
        except KeyboardInterrupt as stop:
            on_failure(stop)
            _log.error("Stopped. What was finished is whole, and nothing else has its final name.")
            return 128 + (signal.SIGTERM if isinstance(stop, Stopped) else signal.SIGINT)
        except BrokenPipeError:  # the reader of our output has seen enough, as `head` does
            discard(sys.stdout)
            return 128 + signal.SIGPIPE


@contextlib.contextmanager
def _naming_lack_of_memory() -> Iterator[None]:
    """Report a failure that began with a lack of memory as that, and not as a bad file or a bug."""
    try:
        yield
    except Exception as error:
        if not (cause := lack_of_memory(error)):
            raise
        limit_bytes = resource.getrlimit(resource.RLIMIT_AS)[0]
        remedy = "Give the job more memory"
        if limit_bytes != resource.RLIM_INFINITY:
            remedy = f"Raise `ulimit -v`, which allows {limit_bytes >> 20:,} MiB of address space"
        elif "thread" in cause:
            remedy += " or a higher `ulimit -u`"
        raise CslcError(
            f"There is not enough memory ({cause}). {remedy}, or use fewer threads or workers."
        ) from error


def _prepare_environment() -> None:
    # Our own threads fill the cores, and BLAS's would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # looking for them takes 30 ms
    gc.set_threshold(OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    reuse_freed_memory()
    os.environ["PROJ_NETWORK"] = "OFF"  # no result may depend on a grid that PROJ downloads
    try:
        Path.home()
    except RuntimeError:  # a container's unknown user: libraries cope with a home they cannot write
        os.environ["HOME"] = os.devnull


def _prepare_streams() -> None:
    """Make stdout and stderr safe to print to, even if closed or in a locale that lacks letters."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _flushed(command: Callable[[], int]) -> int:
    """Run a command and flush its output. At Python's exit, a full disk would give a traceback."""
    try:
        try:
            return command()
        finally:
            sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        discard(sys.stdout)
        raise OutputError(
            f"{error.filename or 'The output'} cannot be written ({error.strerror}). "
            "Free some space."
        ) from error


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None] | None]:
    """On a terminal, a function that shows a label, a count done and a total; elsewhere None."""
    if not is_plain_terminal():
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

"""A command as operators run it: with a log of their choice, and a result for a program to read."""

import argparse
import contextlib
import json
import logging
import os
import platform
import sys
import time
import traceback
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from cslc_s1.cli.console import run_command
from cslc_s1.cli.log import (
    LogOptions,
    add_log_arguments,
    logging_to,
    open_log_file,
    write_to_log_file,
)
from cslc_s1.errors import CslcError, class_name
from cslc_s1.io.locations import with_urls
from cslc_s1.version import __version__

_log = logging.getLogger("cslc_s1")


class Operation(logging.Handler):
    """What a command has made and what has failed so far, with the warnings that it logged."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.planned: list[str] = []
        self.products: list[dict[str, Any]] = []
        self.failures: list[dict[str, Any]] = []
        self.warnings: dict[str, None] = {}  # an ordered set

    def emit(self, record: logging.LogRecord) -> None:
        """Keep a warning."""
        if record.levelno == logging.WARNING:
            self.warnings[with_urls(record.getMessage())] = None

    def add_product(
        self, path: object, burst_id: str, day: str | None, wall_s: float | None
    ) -> None:
        """Record a product. One that took no time to make was kept."""
        state = "kept" if wall_s is None else "made"
        self.products.append(
            {"path": str(path), "burst_id": burst_id, "date": day, "state": state, "wall_s": wall_s}
        )

    def add_failure(self, error: BaseException, subject: str | None = None) -> None:
        """Record a failure of one burst or SAFE, or of the whole command."""
        if isinstance(error, CslcError):
            kind, cause = class_name(error), str(error)
        elif isinstance(error, KeyboardInterrupt):
            kind, cause = "Stopped", "The command was stopped by a signal."
        else:
            kind, cause = "Bug", f"{type(error).__name__}: {error}"
        self.failures.append({"subject": subject, "class": kind, "cause": cause})

    def end_with(self, error: BaseException) -> None:
        """Record the error that ends the command, unless it only sums up the failures."""
        causes = (failure["cause"] for failure in self.failures)
        if not (isinstance(error, CslcError) and any(cause in str(error) for cause in causes)):
            self.add_failure(error)


def add_operator_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--set`, `--json` and the log's options."""
    add_set_argument(parser)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_log_arguments(parser)


def add_set_argument(parser: argparse.ArgumentParser) -> None:
    """Add `--set`, whose values `parse_assignments` reads."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        dest="assignments",
        help="overrule a key of the runconfig, as in worker.threads=4; may be repeated",
    )


def operate(name: str, arguments: argparse.Namespace, work: Callable[[Operation], int]) -> int:
    """Do a command's work under the operator's options, and return the exit code."""
    options, operation = LogOptions.of(arguments), Operation()
    as_json = arguments.json
    started, began_s, began_cpu_s, code = datetime.now(UTC), time.monotonic(), _cpu_s(), 1

    def command() -> int:
        try:
            open_log_file(options)
        finally:
            _log.info("cslc_s1 %s", __version__)
        _log.debug("Python %s at %s.", platform.python_version(), sys.executable)
        with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
            return work(operation)

    with logging_to(options):
        _log.addHandler(operation)
        try:
            code = run_command(command, operation.end_with)
            if code and options.opera:
                with contextlib.suppress(OSError):
                    print(_for_the_pge(operation, code), file=sys.stderr, flush=True)
        except Exception as error:
            operation.add_failure(error)
            write_to_log_file(traceback.format_exc().rstrip())
            raise
        finally:
            _log.removeHandler(operation)
            if as_json:
                wall_s, cpu_s = time.monotonic() - began_s, _cpu_s() - began_cpu_s
                timings = {"wall_s": round(wall_s, 3), "cpu_s": round(cpu_s, 3)}
                _print_json(name, code, operation, {"started": f"{started:%FT%TZ}"} | timings)
    return code


def _cpu_s() -> float:
    return sum(os.times()[:4])


def _for_the_pge(operation: Operation, code: int) -> str:
    """Return the failures in the shape of a traceback, which is all that the PGE quotes."""
    lines = ["Traceback (most recent call last):", f"  cslc_s1 ended with exit code {code}"]
    for failure in operation.failures or [{"subject": None, "class": "", "cause": "See the log."}]:
        kind = failure["class"] if failure["class"].endswith("Error") else "CslcError"
        cause = " ".join(map(str.strip, failure["cause"].splitlines()))
        lines.append(": ".join(filter(None, (kind, failure["subject"], cause))))
    return "\n".join(lines)


def _print_json(name: str, code: int, operation: Operation, timings: dict[str, Any]) -> None:
    from cslc_s1.cli.result import CommandResult

    result = CommandResult.model_validate(
        {
            "software_version": __version__,
            "command": name,
            "exit_code": code,
            "products": operation.products,
            "planned": operation.planned,
            "failures": operation.failures,
            "warnings": list(operation.warnings),
            "timings": timings,
        }
    )
    # Not pydantic's JSON, which refuses a path that is not UTF-8.
    print(json.dumps(result.model_dump(by_alias=True), indent=2))

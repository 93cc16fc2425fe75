"""The options and the dialogue that `cslc_s1 stack --download` and `cslc_s1 download` share."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from cslc_s1.cli.console import progress_bar
from cslc_s1.cli.tracks import print_tracks
from cslc_s1.errors import ConfigError
from cslc_s1.io.sizes import size_in_words

if TYPE_CHECKING:
    from cslc_s1.stack.cluster import ClusterOptions
    from cslc_s1.stack.downloads import Dialogue, Download
    from cslc_s1.stack.request import StackRequest
    from cslc_s1.stack.run import StackResult
    from cslc_s1.stack.sources import DownloadOptions


def add_arguments(parser: argparse.ArgumentParser, *, switch: bool) -> None:
    """Add the options of a download; with `switch`, also those that only `stack` has."""
    add = parser.add_argument_group("downloading").add_argument
    if switch:
        add("--download", action="store_true", help="fetch every input that is not given")
        add(
            "--discard-slcs",
            action=argparse.BooleanOptionalAction,
            help="delete each downloaded burst once its products are written",
        )
    else:
        parser.set_defaults(download=True, discard_slcs=None)
    add("--dem-source", type=str.lower, choices=("glo30", "nisar"), help="default: glo30")
    add("--yes", action="store_true", help="do not ask before fetching over 50 GB")


def check(arguments: argparse.Namespace) -> None:
    """Refuse an option that would have no effect without `--download`."""
    for name in () if arguments.download else ("dem_source", "discard_slcs", "yes"):
        if getattr(arguments, name):
            raise ConfigError(f"--{name.replace('_', '-')} is for downloads. Give --download too.")


@contextlib.contextmanager
def download_of(arguments: argparse.Namespace, request: "StackRequest") -> Iterator["Download"]:
    """Search for a request's bursts, and yield their download while its connections are open."""
    from cslc_s1.download.session import Session
    from cslc_s1.stack.downloads import Download

    with contextlib.closing(Session()) as session:
        yield Download(session, request, _options(arguments), _dialogue(arguments))


def preview(arguments: argparse.Namespace, request: "StackRequest") -> list[str]:
    """Print what a download would fetch, and return the labels of the new products."""
    from cslc_s1.stack.outcome import job_label

    with download_of(arguments, request) as download:
        download.check_selection()
        if tracks := download.tracks():
            print_tracks(tracks)
        print(
            f"To fetch: {size_in_words(download.new_bytes())} of bursts for new products, and "
            "whichever other inputs are neither given nor in the cache."
        )
        return [job_label(task.key) for task in download.new_tasks()]


def update(
    arguments: argparse.Namespace, request: "StackRequest", options: "ClusterOptions"
) -> tuple["StackResult", int]:
    """Download and make what is new. Return the result, and the number of other failed files."""
    with download_of(arguments, request) as download:
        return download.update(options), download.failures


def watch(
    arguments: argparse.Namespace, request: "StackRequest", options: "ClusterOptions"
) -> None:
    """Keep a stack up to date with the services until interrupted."""
    from cslc_s1.stack.downloads import watch_downloads

    watch_downloads(request, _options(arguments), _dialogue(arguments), options, arguments.interval)


def _options(arguments: argparse.Namespace) -> "DownloadOptions":
    from cslc_s1.stack.sources import DownloadOptions

    return DownloadOptions(dem_source=arguments.dem_source, discard_slcs=arguments.discard_slcs)


def _dialogue(arguments: argparse.Namespace) -> "Dialogue":
    from cslc_s1.stack.downloads import Dialogue

    confirm = None if arguments.yes else _confirm
    return Dialogue(show_tracks=print_tracks, confirm=confirm, progress_bar=progress_bar)


def _confirm(size_bytes: int) -> None:
    size = size_in_words(size_bytes)
    if sys.stdin and sys.stdin.isatty():
        print(f"Fetch {size} of bursts? [y/N] ", end="", file=sys.stderr, flush=True)
        with contextlib.suppress(EOFError):
            if input().strip().lower() in ("y", "yes"):
                return
    raise ConfigError(f"The bursts take {size}, and were not fetched. Give --yes, or select fewer.")

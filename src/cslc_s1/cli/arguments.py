"""Values that several commands take, read the same way by each."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any, NoReturn

from cslc_s1.io.locations import local_path
from cslc_s1.io.urls import without_secrets
from cslc_s1.sentinel1.burst_id import BurstId


class Parser(argparse.ArgumentParser):
    """A parser in which, as in its subcommands, every argument of `type=Path` refuses a URL."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("type", Path, typed_path)
        self._words: Sequence[str] = ()

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse the arguments, and keep them for `error`."""
        self._words = sys.argv[1:] if args is None else args
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        """Exit with a message that lacks the login of any URL among the arguments."""
        for url in (word[word.index("://") :] for word in self._words if "://" in word):
            message = message.replace(url, _shown(url)).replace(repr(url)[1:-1], _shown(url))
        super().error(message)


def _shown(word: str) -> str:
    """Return an argument without the login and query of a URL, whatever their characters."""
    start, mark, rest = word.partition("://")
    if re.search(r"\?.*@", rest):  # either may be a password's
        rest = "..."
    return without_secrets(start + mark + re.sub(r"\s", "%20", rest))


def typed_words(argv: Sequence[str] | None) -> list[str]:
    """Return the arguments without commas after numbers, so that `info`'s boxes can be pasted."""
    words = sys.argv[1:] if argv is None else argv
    return [re.sub(r"^(-?\d+(\.\d*)?),$", r"\1", word) for word in words]


def typed_path(text: str) -> Path:
    """Parse a path argument, which must not be a URL."""
    try:
        return local_path(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{_shown(text)}: {error}") from error


def full_path(text: str) -> Path:
    """Parse a path argument: expand `~` and make it absolute."""
    # Path.expanduser raises for a ~name of no user, which the shell takes as a plain name.
    return Path(os.path.expanduser(typed_path(text))).absolute()  # noqa: PTH111


def day(text: str) -> date:
    """Parse a date argument, written as YYYYMMDD or YYYY-MM-DD."""
    try:
        if re.fullmatch(r"\d{8}|\d{4}-\d\d-\d\d", text):
            return date.fromisoformat(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a date; write it like 20240131")


def burst_id(text: str) -> BurstId:
    """Parse a burst ID argument, in either spelling."""
    try:
        return BurstId.parse(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def degrees(text: str) -> float:
    """Parse an angle argument in decimal degrees, at most 360 either way."""
    try:
        if abs(value := float(text)) <= 360:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not an angle in decimal degrees")

"""Values that several commands take, read the same way by each."""

import argparse
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from cslc_s1.clock import parse_day
from cslc_s1.io.locations import absolute_path, local_path
from cslc_s1.io.urls import without_secrets
from cslc_s1.sentinel1.burst_id import BurstId

T = TypeVar("T")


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
    if re.search(r"\?.*@", rest):  # the ? or the @ may be part of a password
        rest = "..."
    return without_secrets(start + mark + re.sub(r"\s", "%20", rest))


def typed_words(argv: Sequence[str] | None) -> list[str]:
    """Return the arguments without commas after numbers, so that `info`'s boxes can be pasted."""
    words = sys.argv[1:] if argv is None else argv
    return [re.sub(r"^(-?\d+(\.\d*)?),$", r"\1", word) for word in words]


def _argument(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Return an argument's `type`. argparse would drop the cause that a `ValueError` gives."""

    def parsed(text: str) -> T:
        try:
            return parse(text)
        except ValueError as error:
            subject = "" if repr(text) in str(error) else f"{_shown(text)}: "
            raise argparse.ArgumentTypeError(f"{subject}{error}") from error

    return parsed


typed_path = _argument(local_path)
full_path = _argument(absolute_path)
day = _argument(parse_day)
burst_id = _argument(BurstId.parse)


def degrees(text: str) -> float:
    """Parse an angle argument in decimal degrees, at most 360 either way."""
    try:
        if abs(value := float(text)) <= 360:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not an angle in decimal degrees")

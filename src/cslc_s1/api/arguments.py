"""The check of a public function's arguments, which raises `ConfigError` for a wrong one."""

import difflib
import functools
import inspect
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast, get_args, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from cslc_s1.clock import parse_day
from cslc_s1.errors import ConfigError
from cslc_s1.io.locations import absolute_path
from cslc_s1.io.urls import without_secrets
from cslc_s1.sentinel1.burst_id import BurstId

PathLike = str | Path
Paths = PathLike | Sequence[PathLike]
Day = str | date | datetime

P = ParamSpec("P")
R = TypeVar("R")

_SHOWN_CHARACTERS = 60


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Return a function that holds its arguments to their annotations before it runs.

    `**options` must be annotated as `Unpack` of a `TypedDict`.
    """
    signature, name = inspect.signature(function), function.__name__
    hints = {key: parameter.annotation for key, parameter in signature.parameters.items()}
    if "options" in hints:
        hints |= get_type_hints(get_args(hints.pop("options"))[0])

    @functools.cache
    def adapter(parameter: str) -> TypeAdapter[Any]:
        settings = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, strict=True)
        # In a tuple, since a bare dataclass or model would refuse the settings.
        return TypeAdapter(cast(Any, tuple)[hints[parameter]], config=settings)

    def passed(parameter: str, given: Any) -> Any:
        if parameter not in hints:
            (nearest,) = difflib.get_close_matches(parameter, hints, n=1, cutoff=0)
            raise ConfigError(f"{name} has no argument {parameter}. The nearest is {nearest}.")
        try:
            adapter(parameter).validate_python((value := in_plain_types(given),))
        except ValidationError:
            shown = without_secrets(repr(given))[:_SHOWN_CHARACTERS]
            wanted = _unqualified(inspect.formatannotation(hints[parameter]))
            raise ConfigError(f"{name}: {parameter} is {shown}. Give {wanted}.") from None
        return value

    @functools.wraps(function)
    def checking(*arguments: Any, **keywords: Any) -> R:
        plain = [passed(*pair) for pair in zip(hints, arguments, strict=False)]
        keywords = {key: passed(key, value) for key, value in keywords.items()}
        try:
            signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise ConfigError(f"{name}: {error}. See help(cslc_s1.{name}).") from None
        return function(*plain, **keywords)

    return checking


def in_plain_types(value: Any) -> Any:
    """Return NumPy's values, other kinds of path, and what `glob` yields, in Python's own types."""
    if type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        value = (value.astype("M8[us]") if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, os.PathLike) and not isinstance(value, Path):
        return os.fsdecode(value)
    is_stream = isinstance(value, Iterator) and not hasattr(value, "read")
    if is_stream or type(value) in (list, tuple, set, range):
        return [in_plain_types(item) for item in value]
    return value


def path_of(name: str, given: PathLike) -> Path:
    """Return an argument as an absolute path, with `~` expanded. A URL is refused."""
    return _parsed(absolute_path, given, f"{name} cannot be used:")


def paths_of(name: str, given: Paths) -> list[Path]:
    """Return an argument of one path or several as a list, which is never empty."""
    if not (paths := [path_of(name, each) for each in listed(given)]):
        raise ConfigError(f"{name} is an empty list. Give at least one path.")
    return paths


def listed(given: Any) -> list[Any]:
    """Return an argument of one value or several as a list; None gives an empty one."""
    if given is None:
        return []
    return list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]


def day_of(name: str, given: Day) -> date:
    """Return an argument as a date. Text is written as 2024-01-31 or 20240131."""
    return _parsed(parse_day, given, f"{name} is {given!r}:")


def one_of(name: str, given: Any, choices: Collection[Any]) -> Any:
    """Return an argument, unless it is none of its choices."""
    if given not in choices:
        raise ConfigError(f"{name} is {given!r}. Choose from {', '.join(map(str, choices))}.")
    return given


def burst_id_of(given: str) -> BurstId:
    """Return an argument as a burst ID, from either spelling."""
    return _parsed(BurstId.parse, given, "burst_id")


def _parsed(parse: Callable[[Any], R], given: Any, subject: str) -> R:
    try:
        return parse(given)
    except ValueError as error:
        raise ConfigError(f"{subject} {error}.") from None


def _unqualified(annotation: str) -> str:
    """Return an annotation's text without the modules of its types."""
    return re.sub(r"(\w+\.)+(?=\w)", "", annotation)

"""The check of a public function's arguments, which raises `ConfigError` for a wrong one."""

import difflib
import functools
import inspect
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, get_args, get_type_hints

from pydantic import ConfigDict, ValidationError, validate_call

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


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Return a function that holds its arguments to their annotations before it runs."""
    rules = ConfigDict(
        arbitrary_types_allowed=True, allow_inf_nan=False, strict=True, extra="forbid"
    )
    validated: Callable[..., R] = validate_call(config=rules)(function)

    @functools.wraps(function)
    def checking(*arguments: Any, **keywords: Any) -> R:
        keywords = {name: in_plain_types(value) for name, value in keywords.items()}
        try:
            return validated(*map(in_plain_types, arguments), **keywords)
        except ValidationError as error:
            if error.title != function.__name__:  # of some model, inside the function
                raise
            raise ConfigError(f"{error.title}: {_explain(function, error.errors()[0])}") from None

    return checking


def _explain(function: Callable[..., Any], problem: Mapping[str, Any]) -> str:
    hints = {name: each.annotation for name, each in inspect.signature(function).parameters.items()}
    if "options" in hints:  # an `Unpack` of a `TypedDict`
        hints |= get_type_hints(get_args(hints.pop("options"))[0])
    name = problem["loc"][0]
    if problem["type"].startswith(("missing", "multiple", "unexpected_positional")):
        return f"{name}: {problem['msg'].lower()}. See help(cslc_s1.{function.__name__})."
    if isinstance(name, int):  # the position of an argument that was not named
        name = list(hints)[name]
    if name not in hints:
        (nearest,) = difflib.get_close_matches(name, hints, n=1, cutoff=0)
        return f"it has no argument {name}. The nearest is {nearest}."
    wanted = re.sub(r"(\w+\.)+(?=\w)", "", inspect.formatannotation(hints[name]))  # no modules
    return f"{name} is {without_secrets(repr(problem['input'])):.60}. Give {wanted}."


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


def optional_path(name: str, given: PathLike | None) -> Path | None:
    """Return what `path_of` does, or None for an argument that was left out."""
    return None if given is None else path_of(name, given)


def paths_of(name: str, given: Paths) -> list[Path]:
    """Return an argument of one path or several as a list, which is never empty."""
    if not (paths := [path_of(name, each) for each in list_of(given)]):
        raise ConfigError(f"{name} is an empty list. Give at least one path.")
    return paths


def list_of(given: Any) -> list[Any]:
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

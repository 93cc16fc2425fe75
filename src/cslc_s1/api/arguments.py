"""The check of a public function's arguments, which raises `ConfigError` for a wrong one."""

import functools
import inspect
import os
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from cslc_s1.errors import ConfigError
from cslc_s1.io.locations import local_path
from cslc_s1.sentinel1.burst_id import BurstId

PathLike = str | Path
Paths = PathLike | Sequence[PathLike]
Day = str | date

P = ParamSpec("P")
R = TypeVar("R")

_SHOWN_CHARACTERS = 60


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Return a function that holds its arguments to their annotations before it runs."""
    signature, name = inspect.signature(function), function.__name__

    @functools.cache
    def adapter(parameter: str) -> TypeAdapter[Any]:
        settings = ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False, strict=True)
        # In a tuple, since a bare dataclass or model would refuse the settings.
        return TypeAdapter(cast(Any, tuple)[get_type_hints(function)[parameter]], config=settings)

    @functools.wraps(function)
    def checking(*arguments: P.args, **keywords: P.kwargs) -> R:
        try:
            bound = signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise ConfigError(
                f"{name}: {error}. Its arguments are {', '.join(signature.parameters)}; "
                f"see help(cslc_s1.{name})."
            ) from None
        for parameter, given in bound.arguments.items():
            bound.arguments[parameter] = value = in_plain_types(given)
            try:
                adapter(parameter).validate_python((value,))
            except ValidationError:
                wanted = inspect.formatannotation(signature.parameters[parameter].annotation)
                raise ConfigError(
                    f"{name}: {parameter} is {given!r:.{_SHOWN_CHARACTERS}}. "
                    f"Give {_unqualified(wanted)}."
                ) from None
        return function(*bound.args, **bound.kwargs)

    return checking


def in_plain_types(value: Any) -> Any:
    """Return NumPy's values, other kinds of path, and what `glob` yields, in Python's own types."""
    if type(value).__module__ == "numpy":
        value = (value.astype("M8[us]") if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, os.PathLike) and not isinstance(value, Path):
        return os.fsdecode(value)
    if type(value) in (list, tuple, set) or (
        hasattr(value, "__next__") and not hasattr(value, "read")
    ):
        return [in_plain_types(item) for item in value]
    return value


def path_of(name: str, given: PathLike) -> Path:
    """Return an argument as an absolute path, with `~` expanded. A URL is refused."""
    try:
        if not str(given) or "\0" in str(given):
            raise ValueError("no file can have this path. Give another")
        return Path(os.path.expanduser(local_path(given))).absolute()  # noqa: PTH111
    except ValueError as error:
        raise ConfigError(f"{name} cannot be used: {error}.") from None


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
    if isinstance(given, date):
        return given.date() if isinstance(given, datetime) else given
    try:
        return date.fromisoformat(given)
    except ValueError:
        raise ConfigError(
            f"{name} is {given!r}, which is no date. Write it like 2024-01-31."
        ) from None


def burst_id_of(given: str) -> BurstId:
    """Return an argument as a burst ID, from either spelling."""
    try:
        return BurstId.parse(given)
    except ValueError as error:
        raise ConfigError(f"burst_id {error}.") from None


def _unqualified(annotation: str) -> str:
    """Return an annotation's text without the modules of its types."""
    return re.sub(r"(\w+\.)+(?=\w)", "", annotation)

"""A runconfig with every key, its default and its meaning, written from the model."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from cslc_s1.config.model import Group, RunConfig, is_group

_WIDTH = 100
_EXAMPLES = {  # for the keys that have no default
    "safe_file_path": ["path/to/S1A_IW_SLC.zip"],
    "orbit_file_path": ["path/to/orbits"],
    "dem_file": "path/to/dem.tif",
    "product_path": "products",
}
# Left open, so that they follow the command, and the dates that are in the output folder.
_LEFT_EMPTY = {"convention", "height", "satellite_timing", "fm_rate_phase", "ionosphere"}


def runconfig_template() -> str:
    """Return a commented runconfig that loads as it is. Only its required keys need a value."""
    head = [
        "# Fill in the keys marked Required. The others show their defaults, and may be left out.",
        "# `cslc_s1 check FILE` tests the inputs, and `cslc_s1 FILE` makes the products.",
        "runconfig:",
        "  name: cslc_s1",
        "  groups:",
    ]
    return "\n".join([*head, *_group_lines(RunConfig, 2)]) + "\n"


def _group_lines(model: type[Group], depth: int) -> Iterator[str]:
    indent = "  " * depth
    for name, field in model.model_fields.items():
        if model is RunConfig:
            yield ""
        mark = f"{indent}# "
        yield from textwrap.wrap(
            _comment(field), _WIDTH, initial_indent=mark, subsequent_indent=mark
        )
        if is_group(field.annotation):
            yield f"{indent}{name}:"
            yield from _group_lines(field.annotation, depth + 1)
        else:
            value = _EXAMPLES[name] if field.is_required() else field.default
            yield f"{indent}{name}: {'' if name in _LEFT_EMPTY else _spelt(value)}".rstrip()


def _comment(field: FieldInfo) -> str:
    required = "Required. " if field.is_required() and not is_group(field.annotation) else ""
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    listed = f" One of: {', '.join(choices)}." if len(choices) > 1 else ""
    return f"{required}{field.description}{listed}"


def _spelt(value: Any) -> str:
    """Return a value as JSON, which is YAML too, or nothing for an empty one."""
    return "" if value in (None, (), {}) else json.dumps(value)

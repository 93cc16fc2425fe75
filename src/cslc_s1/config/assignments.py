"""`--set KEY=VALUE`: keys of a runconfig that are given on the command line."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from cslc_s1.errors import ConfigError
from cslc_s1.io.urls import without_secrets
from cslc_s1.io.yaml_document import parse_yaml

_ASSIGNMENT = re.compile(r"\s*(?:(?:runconfig\.)?groups\.)?(\w+(?:\.\w+)*)\s*=(.*)", re.DOTALL)


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Return the unchecked values by dotted key. None stands for a key's default.

    A value is text as it was typed, so `#` and `:` are safe. One that opens with a bracket, a brace
    or a quote is YAML. Of two values for one key, the later holds.
    """
    changes: dict[str, Any] = {}
    for assignment in assignments:
        if not (found := _ASSIGNMENT.fullmatch(assignment)):
            raise ConfigError(
                f"--set {without_secrets(assignment)!r} is not KEY=VALUE. Give a dotted key under "
                "groups, as in --set worker.threads=4."
            )
        key, value = found[1], found[2].strip()
        if value.startswith(("[", "{", '"', "'")) or value in ("", "null"):
            value = parse_yaml(os.fsencode(value), f"--set {key}")
        for leaf, content in leaves({key: value}):  # a group keeps the keys that are not named
            changes.pop(leaf, None)  # so that the order is that of the last mention
            changes[leaf] = content
    return changes


def assign(groups: Any, changes: Mapping[str, Any]) -> None:
    """Put values into unchecked groups by their dotted keys. The model finds what is wrong."""
    if not isinstance(groups, dict):
        return
    for dotted, value in changes.items():
        *parents, key = dotted.split(".")
        group = groups
        for parent in parents:
            if not isinstance(group.get(parent), dict):
                group[parent] = {}
            group = group[parent]
        group[key] = value


def leaves(group: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted name and the value of each key that holds no keys of its own."""
    for key, value in group.items():
        if isinstance(value, dict) and value:
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value

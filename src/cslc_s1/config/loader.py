"""Runconfig files: COMPASS's, or the PGE's with one inside it."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from cslc_s1.config.assignments import assign
from cslc_s1.config.model import Group, Groups, RunConfig, groups_below
from cslc_s1.errors import ConfigError
from cslc_s1.io.urls import without_secrets
from cslc_s1.io.yaml_document import MAX_BYTES, parse_yaml

Model = TypeVar("Model", bound=Groups)

_REMEDY = "`cslc_s1 init` prints a runconfig to start from."
_PLAIN_CAUSES = {  # where pydantic's words are Python's
    "model_type": "give a group of keys, indented on the lines below",
    "path_type": "give one path",
    "tuple_type": "give a list, as [a, b]",
}


def load_runconfig(path: str | Path, *, changes: Mapping[str, Any] | None = None) -> RunConfig:
    """Read and check a runconfig, with new values for dotted keys. Its inputs are not opened."""
    path = Path(path)
    assign(groups := read_groups(path), changes or {})
    return check_groups(RunConfig, groups, path, changed=bool(changes))


def read_groups(path: Path) -> Any:
    """Return what stands under `runconfig.groups`, unchecked."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path} cannot be read ({error.strerror}). {_REMEDY}") from error
    return parse_groups(content, str(path))


def parse_groups(content: bytes, source: str) -> Any:
    """Return the unchecked groups of a runconfig's content; `source` names it in messages."""
    return groups_in(parse_yaml(content, source), source)


def groups_in(document: Any, source: str) -> Any:
    """Return the unchecked groups of a whole runconfig, ours or the PGE's."""
    try:
        if "RunConfig" in document:
            document = document["RunConfig"]["Groups"]["SAS"]
        groups = document["runconfig"]["groups"]
    except (KeyError, TypeError) as error:
        raise ConfigError(
            f"{source} has no `runconfig:` with `groups:` under it. {_REMEDY}"
        ) from error
    # A group that lost its indent would otherwise be passed over in silence.
    if stray := [
        key for key in (*document, *document["runconfig"]) if key in RunConfig.model_fields
    ]:
        raise ConfigError(f"{source}: {stray[0]} stands outside `groups:`. Indent it further.")
    if stray := [key for key in document["runconfig"] if key not in ("name", "groups")]:
        raise ConfigError(f"{source}: runconfig.{stray[0]} is not a key. Only name and groups are.")
    return groups


def check_groups(model: type[Model], groups: Any, path: Path, *, changed: bool = False) -> Model:
    """Validate the groups read from `path` and return the model. An error lists every wrong key."""
    try:
        return model.model_validate(groups, context={"runconfig_folder": path.parent})
    except ValidationError as error:
        problems = "".join(f"\n  {_explain(problem)}" for problem in error.errors())
        source = f"{path}, as the command line changes it," if changed else path
        # pydantic's own error quotes its input, which may be a URL with a login.
        raise ConfigError(f"{source} needs mending:{problems}") from None


def _explain(problem: Mapping[str, Any]) -> str:
    place = ".".join(map(str, problem["loc"])) or "groups"
    if problem["type"] == "missing":
        return f"{place} is missing. Add it."
    if problem["type"] == "extra_forbidden":
        *parents, key = problem["loc"]
        keys = list(_model_at(parents).model_fields)
        groups: list[tuple[str, type[Group]]] = [("groups", RunConfig), *groups_below(RunConfig)]
        if homes := [name for name, group in groups if key in group.model_fields]:
            return f"{place} is not a key. It belongs under {' or '.join(homes)}."
        (nearest,) = difflib.get_close_matches(key, keys, n=1, cutoff=0)
        return f"{place} is not a key. The nearest valid one is {nearest}."
    cause = _PLAIN_CAUSES.get(problem["type"], problem["msg"].removeprefix("Value error, "))
    given = without_secrets(repr(problem["input"]))
    shown = "" if isinstance(problem["input"], dict) else f" is {given:.60}"
    return f"{place}{shown}: {cause}."


def _model_at(keys: list[Any]) -> type[Group]:
    """Return the group at a place, which may be a dictionary's entry, as in `timing_offsets`."""
    model: Any = RunConfig
    for key in keys:
        model = get_args(model)[-1] if get_args(model) else model.model_fields[key].annotation
    return model

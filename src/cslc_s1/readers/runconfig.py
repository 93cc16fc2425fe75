"""Runconfig files: COMPASS's, or the PGE's with one inside it."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import ValidationError

from cslc_s1.config import Convention, Group, RunConfig
from cslc_s1.errors import ConfigError

_CONVENTION = "processing.correction_luts.convention"
_REMEDY = "`cslc_s1 init` prints a runconfig to start from."


def load_runconfig(path: str | Path, *, default_convention: Convention = "papers") -> RunConfig:
    """Read and check a runconfig. Its input files are not opened."""
    path = Path(path)
    config = check_groups(read_groups(path), path)
    if "convention" in config.processing.correction_luts.model_fields_set:
        return config
    return config.changed({_CONVENTION: default_convention})


def read_groups(path: Path) -> Any:
    """What stands under `runconfig.groups`, unchecked."""
    try:
        node = yaml.compose(path.read_bytes(), yaml.SafeLoader)
    except OSError as error:
        raise ConfigError(f"{path} cannot be read ({error.strerror}). {_REMEDY}") from error
    except yaml.YAMLError as error:
        cause = " ".join(str(error).replace('in "<byte string>", ', "at ").split())
        raise ConfigError(f"{path} is not valid YAML: {cause}") from error
    document = _plain(node, path)
    try:
        if "RunConfig" in document:
            document = document["RunConfig"]["Groups"]["SAS"]
        return document["runconfig"]["groups"]
    except (KeyError, TypeError) as error:
        raise ConfigError(
            f"{path} has no `runconfig:` with `groups:` under it. {_REMEDY}"
        ) from error


def check_groups(groups: Any, path: Path) -> RunConfig:
    """The model of the groups that `path` gave; the error lists every wrong key."""
    try:
        return RunConfig.model_validate(groups, context={"runconfig_folder": path.parent})
    except ValidationError as error:
        problems = "".join(f"\n  {_explain(problem)}" for problem in error.errors())
        raise ConfigError(f"{path} needs mending:{problems}") from error


def _plain(node: yaml.Node | None, path: Path) -> Any:
    """Scalars stay text, and the model converts them: a version 1.10 must not become 1.1."""
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, path) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        mapping = {}
        for key, value in node.value:
            if (name := str(key.value)) in mapping:
                line = key.start_mark.line + 1
                raise ConfigError(f"{path}, line {line}: {name} is given twice. Keep one.")
            mapping[name] = _plain(value, path)
        return mapping
    return None if node is None or node.tag.endswith(":null") else node.value


def _explain(problem: Mapping[str, Any]) -> str:
    place = ".".join(map(str, problem["loc"])) or "groups"
    if problem["type"] == "missing":
        return f"{place} is missing. Add it."
    if problem["type"] == "extra_forbidden":
        *parents, key = problem["loc"]
        keys = list(_model_at(parents).model_fields)
        (nearest,) = difflib.get_close_matches(key, keys, n=1, cutoff=0)
        return f"{place} is not a key. The nearest valid one is {nearest}."
    cause = problem["msg"].removeprefix("Value error, ")
    shown = "" if isinstance(problem["input"], dict) else f" is {problem['input']!r:.60}"
    return f"{place}{shown}: {cause}."


def _model_at(keys: list[Any]) -> type[Group]:
    model: Any = RunConfig
    for key in keys:
        model = get_args(model)[-1] if get_args(model) else model.model_fields[key].annotation
    return model

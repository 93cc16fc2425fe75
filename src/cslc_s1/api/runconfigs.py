"""`run` and `load_runconfig`: a runconfig as a file, a mapping or a model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cslc_s1.api.arguments import PathLike, checked, in_plain_types, path_of
from cslc_s1.config.assignments import assign, leaves
from cslc_s1.config.loader import check_groups, groups_in, read_groups
from cslc_s1.config.model import RunConfig
from cslc_s1.errors import ConfigError
from cslc_s1.processing.run import Existing, RunResult, run_config

AnyRunconfig = PathLike | Mapping[str, Any] | RunConfig


@checked
def load_runconfig(
    runconfig: AnyRunconfig, *, settings: Mapping[str, Any] | None = None
) -> RunConfig:
    """Return a checked runconfig, with every default filled in. Its inputs are not opened.

    `runconfig` is a YAML file, a `RunConfig`, or a mapping: the whole document, or what stands
    under `groups`. `settings` overrules keys by their dotted names, as `{"worker.threads": 1}`.
    """
    return config_of(runconfig, settings)


@checked
def run(
    runconfig: AnyRunconfig,
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    allow_mixed: bool = False,
) -> RunResult:
    """Make the products that a runconfig asks for, as `load_runconfig` reads it with `settings`.

    `overwrite` lets a different or lesser product replace one that is there, and `allow_mixed` lets
    a date be unlike its burst's others in the folder.

    One bad burst or SAFE does not stop the others. Raises a `CslcError` if no product can be made.
    """
    existing = Existing(overwrite=overwrite, allow_mixed=allow_mixed)
    return run_config(config_of(runconfig, settings), existing=existing)


def config_of(
    runconfig: AnyRunconfig,
    settings: Mapping[str, Any] | None,
    arguments: Mapping[str, Any] | None = None,
) -> RunConfig:
    """Return a runconfig with new values for dotted keys, from `settings` and from arguments.

    An argument of None was not given. A key that an argument gives may not be a setting too.
    """
    changes = dotted(settings)
    given = {key: value for key, value in (arguments or {}).items() if value is not None}
    if twice := sorted(changes.keys() & given.keys()):
        raise ConfigError(f"settings has {twice[0]}, which an argument gives too. Take it out.")
    path = Path("The runconfig")  # as messages name it
    if isinstance(runconfig, RunConfig):
        groups = runconfig.model_dump(exclude_unset=True)
    elif isinstance(runconfig, Mapping):
        groups = _copied(runconfig)
        if groups.keys() & {"runconfig", "RunConfig"}:
            groups = groups_in(groups, "The mapping")
    else:
        groups = read_groups(path := path_of("runconfig", runconfig))
    assign(groups, changes | given)
    return check_groups(RunConfig, groups, path)


def dotted(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return settings by the dotted names of their keys, whether or not they were nested."""
    return dict(leaves(_copied(settings or {})))


def _copied(value: Any) -> Any:
    """Return nested mappings as new dicts, so that the caller's own are never changed."""
    if isinstance(value, Mapping):
        return {str(key): _copied(item) for key, item in value.items()}
    return in_plain_types(value)

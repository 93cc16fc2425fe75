"""From the options of a survey, as the command and Python name them, to its request."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from cslc_s1.errors import ConfigError
from cslc_s1.survey.models.inputs import TROPOSPHERE_FILES, ModelInputs
from cslc_s1.survey.request import OPTIONS, SurveyRequest

MODEL_FILES = [field for field in fields(ModelInputs) if field.metadata]
LONGEST_OFFSET_M = 20.0


def survey_request(options: Mapping[str, Any]) -> SurveyRequest:
    """Return the request that some options make. One that is absent or None has its default."""
    given: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in options.items()
        if value is not None
    }
    if not (given.get("safes") or given.get("observations")):
        raise ConfigError("Name products, before the options, or give --observations.")
    if given.get("orbit") and not given.get("safes"):
        raise ConfigError(
            "--orbit serves products, which go before the options; --observations hold their own."
        )
    names = {
        field.name: OPTIONS.get(field.name, field.name).removeprefix("--").replace("-", "_")
        for field in fields(SurveyRequest)
    }
    models, *others = _model_inputs(given)
    values = {field: given[option] for field, option in names.items() if option in given}
    return SurveyRequest(**values, models=models, other_tropospheres=tuple(others))


def _model_inputs(given: Mapping[str, Any]) -> list[ModelInputs]:
    """Return the models to apply, then those of each troposphere to compare, with its files."""
    files: dict[str, Any] = {f.name: given.get(f.name, f.default) for f in MODEL_FILES}
    choices = {name: given[name] for name in ("troposphere", "mean_pole") if name in given}
    others = []
    for source in dict.fromkeys(given.get("compare", ())):
        names, applied = TROPOSPHERE_FILES.get(source, ()), source == given.get("troposphere")
        own = {name: files[name] if applied else files.pop(name) for name in names}
        others.append(ModelInputs(troposphere=source, **own))
    return [ModelInputs(skip=frozenset(given.get("skip", ())), **choices, **files), *others]

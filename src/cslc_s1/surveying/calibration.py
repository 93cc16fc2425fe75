"""Calibration constants by sensor, as a runconfig's `timing_offsets`, and instrument delays."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from cslc_s1.config.model import TimingOffset
from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.errors import ConfigError
from cslc_s1.io.spelling import parse_number
from cslc_s1.io.yaml_document import MAX_BYTES, parse_yaml
from cslc_s1.reporting.statistics import grouped
from cslc_s1.surveying.result import Result
from cslc_s1.surveying.statistics import Constants

# The keys above `timing_offsets`, outermost first. A file may start at any of them.
_PARENTS = ("RunConfig", "Groups", "SAS", "runconfig", "groups", "processing", "correction_luts")
_REMEDY = "Write it as `timing_offsets: {S1A: {range_s: 1.2e-9, azimuth_s: -8.7e-6}}`."


def read_timing_offsets(path: Path) -> dict[str, tuple[float, float]]:
    """Read each sensor's two-way range and azimuth seconds, measured minus predicted.

    The file is a runconfig, or any part of one that holds `timing_offsets`.
    """
    source = f"Calibration {path}"
    try:
        with path.open("rb") as file:
            document = parse_yaml(file.read(MAX_BYTES + 1), source)
    except OSError as error:
        raise ConfigError(f"{source} cannot be read ({error.strerror}). Check the path.") from error
    try:
        entries = _entries(document, "it")
        for key in _PARENTS:
            entries = _entries(entries.get(key, entries), key)
        sensors = _entries(entries.get("timing_offsets"), "timing_offsets")
        return {sensor: _constants(sensor, node) for sensor, node in sensors.items()}
    except ValueError as error:
        raise ConfigError(f"{source} cannot be used: {error}. {_REMEDY}") from error


def calibration_yaml(constants: Sequence[Constants]) -> str:
    """Return constants as YAML for a runconfig's `groups`, which `--calibration` reads too."""
    offsets = {
        each.sensor: {
            key: float(f"{seconds:.4e}")
            for key, seconds in (("range_s", each.range_s), ("azimuth_s", each.azimuth_s))
            if math.isfinite(seconds)
        }
        for each in constants
    }
    return yaml.safe_dump(
        {"processing": {"correction_luts": {"timing_offsets": offsets}}},
        default_flow_style=None,
        sort_keys=False,
        width=sys.maxsize,
    )


def _entries(node: Any, name: str) -> dict[str, Any]:
    if not (isinstance(node, dict) and node):
        raise ValueError(f"{name} has no keys")
    return node


def _constants(sensor: str, node: Any) -> tuple[float, float]:
    seconds = {}
    for key, text in _entries(node, sensor).items():
        if key not in TimingOffset.model_fields:
            raise ValueError(f"{sensor} has the unknown key {key!r:.60}")
        try:
            seconds[key] = parse_number(str(text))
        except ValueError:
            raise ValueError(f"{sensor}'s {key} is {text!r:.60}, not a number") from None
    try:
        offset = TimingOffset(**seconds)
    except ValidationError as error:
        key = str(error.errors()[0]["loc"][0])
        raise ValueError(f"{sensor}'s {key} is {node[key]}, too large to be seconds") from None
    return offset.range_s or 0.0, offset.azimuth_s or 0.0


def with_one_instrument_delay(
    results: Sequence[Result], warn: Callable[[str], None]
) -> list[Result]:
    """Return results whose ranges are as if each product had the delay of the latest pass.

    A provider's recalibration would otherwise be a step in the range errors (protocol 2.2 e and
    2.5.4). Only products of one sensor and instrument setting are compared, since the true delay
    may differ between those.
    """
    delays = {r: delay for r in results if (delay := r.look.radar.instrument_delay)}
    undone_s: dict[Result, float] = {}
    for (sensor, setting), own in grouped(
        delays, lambda result: (result.look.origin.sensor, delays[result].setting)
    ).items():
        latest_s = delays[max(own, key=lambda result: result.look.when)].delay_s
        undone_s |= {result: delays[result].delay_s - latest_s for result in own}
        if others := sorted({delays[result].delay_s for result in own} - {latest_s}):
            warn(
                f"{sensor} ({setting}): the processor subtracted an instrument delay of "
                f"{', '.join(f'{delay_s * 1e9:.3f}' for delay_s in others)} ns from some products. "
                f"That was undone: errors and constants refer to the latest pass's "
                f"{latest_s * 1e9:.3f} ns."
            )
    return [
        replace(
            r, measured_range_m=r.measured_range_m + undone_s.get(r, 0) * SPEED_OF_LIGHT_M_S / 2
        )
        for r in results
    ]

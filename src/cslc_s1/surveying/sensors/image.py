"""What a survey needs of a complex image in zero-Doppler geometry, whatever its sensor."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Protocol

import numpy as np

from cslc_s1.arrays import FloatArray, Floats
from cslc_s1.geometry.orbit import Orbit
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.surveying.look import Origin, Radar
from cslc_s1.validation.point_target import RadarChip


@dataclass(frozen=True, slots=True, kw_only=True)
class RadarGrid:
    """The azimuth times and slant ranges of an image's pixels. Seconds count from `epoch`."""

    epoch: datetime
    first_line_s: float = 0.0  # what a datetime's microseconds cannot hold
    line_interval_s: float
    near_range_m: float
    range_spacing_m: float
    valid: Window
    looks_right: bool = True

    def time_s(self, line: Floats) -> FloatArray:
        """Return the azimuth time of a fractional line."""
        return self.first_line_s + np.asarray(line) * self.line_interval_s

    def range_m(self, sample: Floats) -> FloatArray:
        """Return the slant range of a fractional sample."""
        return self.near_range_m + np.asarray(sample) * self.range_spacing_m

    def pixel(self, time_s: Floats, range_m: Floats) -> tuple[FloatArray, FloatArray]:
        """Return the fractional line and sample at an azimuth time and a slant range."""
        return (
            (np.asarray(time_s) - self.first_line_s) / self.line_interval_s,
            (np.asarray(range_m) - self.near_range_m) / self.range_spacing_m,
        )


class RadarImage(Protocol):
    """One IW burst, or one whole stripmap or spotlight scene, in one polarization."""

    @property
    def product(self) -> Path:
        """The product that holds it, as messages name it."""

    @property
    def grid(self) -> RadarGrid:
        """The times and ranges of the pixels."""

    @property
    def orbit(self) -> Orbit:
        """The product's own state vectors, counted from the grid's epoch."""

    def located(self, orbit_files: Sequence[Path]) -> tuple[Orbit, Origin]:
        """Return the orbit to predict with, counted from the grid's epoch, and the image's labels.

        The orbit is the product's own if no files are given, or if the sensor has none.
        """

    def radar_at(self, los: LineOfSight) -> Radar:
        """Return the instrument's parameters at a target."""

    def burst_fraction(self, time_s: float) -> float | None:
        """Return a time as a share of the burst's duration, or None if there are no bursts."""

    def beta_naught(self) -> float | None:
        """Return the digital number of a radar brightness of 1, or None if it is not annotated."""

    def chips(self, windows: Sequence[Window]) -> list[RadarChip]:
        """Return the pixels of each window, with their spectrum centred on zero."""

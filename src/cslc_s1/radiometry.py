"""ESA's calibration and thermal noise of one burst and polarization."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from cslc_s1.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Profile:
    """Values along the lines or the samples of a burst: linear between places, level beyond."""

    places: FloatArray
    values: FloatArray

    def __post_init__(self) -> None:
        if not len(self.places) or self.places.shape != self.values.shape:
            raise ValueError(f"a vector has {len(self.values)} values at {len(self.places)} places")
        if not (np.isfinite(self.places).all() and (np.diff(self.places) >= 0).all()):
            raise ValueError("the places of a vector are not in order")

    def __call__(self, place: FloatArray) -> FloatArray:
        return np.interp(place, self.places, self.values)


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """Divisors A along the samples: the calibrated backscatter is |DN|^2 / A^2."""

    time: datetime
    beta_naught: float
    sigma_naught: Profile
    gamma: Profile
    dn: Profile


@dataclass(frozen=True, kw_only=True, eq=False)
class Noise:
    """Thermal noise power in DN^2, as a product of a profile in range and one in azimuth."""

    time: datetime
    along_samples: Profile
    along_lines: Profile  # 1 throughout before IPF 2.90

    def __call__(self, line: FloatArray, sample: FloatArray) -> FloatArray:
        return self.along_lines(line) * self.along_samples(sample)

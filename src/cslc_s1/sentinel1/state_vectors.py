"""What state vectors need before use: a clock without leap seconds, no outlier, even steps."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from typing import Self

import numpy as np

from cslc_s1.arrays import Array
from cslc_s1.geometry.ellipsoid import length
from cslc_s1.geometry.orbit import STENCIL, Orbit

LONGEST_STEP_S = 31.0
LARGEST_MISFIT_M = 1.0  # real files fit to 4 mm, and to 0.2 m where two arcs meet
_MOST_SEARCHED = 200  # state vectors; an annotation has 14 to 30


@dataclass(frozen=True, slots=True)
class Clock:
    """Seconds that have really passed since an epoch, across at most one leap second."""

    epoch: datetime
    leap: datetime | None = None  # the midnight that follows it

    @classmethod
    def of(cls, orbit: Orbit) -> Self:
        """Return the clock of an orbit whose times are differences of UTC stamps."""
        found = _leap(orbit)
        return cls(orbit.epoch, found[1] if found else None)

    def seconds(self, utc: datetime) -> float:
        """Return the seconds from the epoch to a UTC time."""
        leaps = (utc >= self.leap) - (self.epoch >= self.leap) if self.leap else 0
        return (utc - self.epoch).total_seconds() + leaps


def without_leap(orbit: Orbit, when: datetime) -> Orbit:
    """Return an orbit on the UTC of the time `when`, carried on evenly across a leap second."""
    if not (found := _leap(orbit)):
        return orbit
    step, midnight = found
    later = np.arange(len(orbit.times_s)) > step
    return replace(orbit, times_s=orbit.times_s + later - (when >= midnight))


def without_outlier(orbit: Orbit) -> Orbit:
    """Return an orbit less one state vector, if that alone keeps it from being smooth."""
    count = len(orbit.times_s)
    if not STENCIL < count <= _MOST_SEARCHED or orbit.misfits_m().max() <= LARGEST_MISFIT_M:
        return orbit
    others = (_part(orbit, np.arange(count) != i) for i in range(count))
    best = min(others, key=lambda each: each.misfits_m().max())
    return best if best.misfits_m().max() <= LARGEST_MISFIT_M else orbit


def evenly_spaced(orbit: Orbit) -> Orbit:
    """Return an orbit in equal steps, which isce3 requires. An even one is returned as it is.

    An uneven one is interpolated, as far as it runs without a gap on each side of its epoch.
    """
    times_s, steps_s = orbit.times_s, np.diff(orbit.times_s)
    if np.ptp(steps_s) < 1e-7:
        return orbit
    runs = np.split(times_s, np.flatnonzero(steps_s >= LONGEST_STEP_S) + 1)
    run_s = next((run for run in runs if run[-1] > 0), runs[-1])
    count = max(len(run_s), STENCIL)
    step_s = math.ceil(np.ptp(run_s) / (count - 1) * 1e6) / 1e6  # times are kept to a microsecond
    even_s = run_s[0] + step_s * np.arange(count)
    return replace(
        orbit,
        times_s=even_s,
        positions_m=orbit.position_m(even_s),
        velocities_m_s=orbit.velocity_m_s(even_s),
    )


def _leap(orbit: Orbit) -> tuple[int, datetime] | None:
    """Return the step that holds a leap second, and its midnight.

    It is the step across midnight in which the satellite flies a second longer than the stamps
    say. So no table is needed, and the annotation, which has no TAI, is served too.
    """
    steps_s, speeds_m_s = np.diff(orbit.times_s), length(orbit.velocities_m_s)
    with np.errstate(all="ignore"):
        flown_s = (
            2 * length(np.diff(orbit.positions_m, axis=0)) / (speeds_m_s[:-1] + speeds_m_s[1:])
        )
    for step in np.flatnonzero(np.abs(flown_s - steps_s - 1) < 0.01).tolist():
        before, after = (orbit.epoch + timedelta(seconds=s) for s in orbit.times_s[step : step + 2])
        midnight = datetime.combine(after.date(), time())
        if before < midnight + timedelta(seconds=1):  # 23:59:60 is read as 00:00:00
            return step, midnight
    return None


def _part(orbit: Orbit, kept: Array) -> Orbit:
    return replace(
        orbit,
        times_s=orbit.times_s[kept],
        positions_m=orbit.positions_m[kept],
        velocities_m_s=orbit.velocities_m_s[kept],
    )

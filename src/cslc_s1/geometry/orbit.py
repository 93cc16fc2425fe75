"""A satellite's path through the Earth-fixed frame."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Literal, Protocol, Self

import numpy as np

from cslc_s1.arrays import FloatArray, Floats

OrbitKind = Literal["POEORB", "RESORB", "PREORB", "ANNOTATION"]
STENCIL = 4  # state vectors behind each interpolated value


class Trajectory(Protocol):
    """Anything that gives Earth-fixed motion at times in seconds; vectors along the last axis."""

    def position_m(self, time_s: Floats) -> FloatArray:
        """Return the position at some times."""

    def velocity_m_s(self, time_s: Floats) -> FloatArray:
        """Return the velocity at some times."""

    def acceleration_m_s2(self, time_s: Floats) -> FloatArray:
        """Return the acceleration at some times."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Orbit:
    """State vectors, interpolated as isce3 does: a Hermite polynomial through the nearest four."""

    epoch: datetime  # UTC
    times_s: FloatArray
    positions_m: FloatArray
    velocities_m_s: FloatArray
    kind: OrbitKind
    files: tuple[Path, ...] = ()
    flags: tuple[str, ...] = ()  # that ESA gives the state vectors near the time it was chosen for

    def __post_init__(self) -> None:
        if len(self.times_s) < STENCIL or not np.all(np.diff(self.times_s) > 0):
            raise ValueError(f"an orbit needs {STENCIL} or more state vectors in order of time")

    def around(self, epoch: datetime, start_s: float, stop_s: float) -> Self:
        """Return the orbit from `start_s` to `stop_s` after `epoch`, with times counted from it."""
        times_s = np.round(self.times_s - (epoch - self.epoch).total_seconds(), 6)
        first = min(int(np.searchsorted(times_s, start_s, "right")) - 1, len(times_s) - STENCIL)
        first = max(first, 0)
        kept = slice(first, max(int(np.searchsorted(times_s, stop_s)) + 1, first + STENCIL))
        return replace(
            self,
            epoch=epoch,
            times_s=times_s[kept],
            positions_m=self.positions_m[kept].copy(),
            velocities_m_s=self.velocities_m_s[kept].copy(),
        )

    def position_m(self, time_s: Floats) -> FloatArray:
        """Return the Earth-fixed position at seconds from the epoch."""
        return self._evaluate(self._polynomials[0], time_s)

    def velocity_m_s(self, time_s: Floats) -> FloatArray:
        """Return the Earth-fixed velocity at seconds from the epoch."""
        return self._evaluate(self._polynomials[1], time_s)

    def acceleration_m_s2(self, time_s: Floats) -> FloatArray:
        """Return the Earth-fixed acceleration at seconds from the epoch.

        It comes from the velocities alone: annotated positions are too coarse to differentiate
        twice.
        """
        return self._evaluate(self._polynomials[2], time_s)

    def misfits_m(self) -> FloatArray:
        """Return how far each step between positions is from the integral of the velocities."""
        step_s, velocities_m_s = np.diff(self.times_s)[:, None], self.velocities_m_s
        accelerations_m_s2 = np.gradient(velocities_m_s, self.times_s, axis=0, edge_order=2)
        flown_m = step_s / 2 * (velocities_m_s[:-1] + velocities_m_s[1:])
        flown_m -= step_s**2 / 12 * np.diff(accelerations_m_s2, axis=0)
        return np.linalg.norm(np.diff(self.positions_m, axis=0) - flown_m, axis=1)

    def last_ascending_node_s(self, before_s: float) -> float | None:
        """Return when the satellite last crossed the equator northward, if the vectors show it."""
        z_m = self.positions_m[:, 2]
        rising = np.flatnonzero((z_m[:-1] < 0) & (z_m[1:] >= 0) & (self.times_s[:-1] <= before_s))
        for i in rising[::-1]:
            # The path is straight enough at the equator for a microsecond's accuracy.
            node_s = float(np.interp(0, z_m[i : i + 2], self.times_s[i : i + 2]))
            if node_s <= before_s:
                return node_s
        return None

    @cached_property
    def _polynomials(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Position, velocity and acceleration as [power, stencil, axis], about its 2nd vector."""
        stencils = np.arange(len(self.times_s) - STENCIL + 1)[:, None] + np.arange(STENCIL)
        times_s = self.times_s[stencils] - self.times_s[stencils[:, 1:2]]
        positions_m, velocities_m_s = self.positions_m[stencils], self.velocities_m_s[stencils]
        powers = np.arange(2 * STENCIL)
        values = times_s[..., None] ** powers
        slopes = powers * times_s[..., None] ** np.maximum(powers - 1, 0)
        position = np.linalg.solve(
            np.concatenate([values, slopes], axis=1),
            np.concatenate([positions_m - positions_m[:, 1:2], velocities_m_s], axis=1),
        ).swapaxes(0, 1)
        position[0] += positions_m[:, 1]
        cubic_velocity = np.linalg.solve(values[..., :STENCIL], velocities_m_s).swapaxes(0, 1)
        return position, _derivative(position), _derivative(cubic_velocity)

    def _evaluate(self, polynomial: FloatArray, time_s: Floats) -> FloatArray:
        stencil = np.clip(np.searchsorted(self.times_s, time_s) - 2, 0, polynomial.shape[1] - 1)
        offset_s = np.asarray(time_s - self.times_s[stencil + 1])[..., None]
        value = polynomial[-1].take(stencil, axis=0)
        for coefficients in polynomial[-2::-1]:
            value *= offset_s
            value += coefficients.take(stencil, axis=0)
        return value


def _derivative(polynomial: FloatArray) -> FloatArray:
    return polynomial[1:] * np.arange(1, len(polynomial))[:, None, None]

"""One reflector as one pass, or one burst of it, sees it."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from cslc_s1.ancillary.reflectors import ReflectorPosition
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.reporting.statistics import burst_third
from cslc_s1.surveying.orbit import ChebyshevOrbit


@dataclass(frozen=True, slots=True, kw_only=True)
class Origin:
    """The image or table that a look comes from, as results are labelled and grouped."""

    sensor: str
    source: str  # the name of the product or the table
    stack: str  # the same for passes of one geometry
    swath: str | None
    processor: str | None
    polarization: str | None = None
    burst_id: str | None = None
    orbit_kind: str | None = None
    orbit_frame: str | None = None
    orbit_files: tuple[str, ...] = ()
    own_orbit: bool = False  # whether the state vectors are the product's


@dataclass(frozen=True, slots=True, kw_only=True)
class InstrumentDelay:
    """The two-way delay that a processor has subtracted from range times."""

    setting: str  # of the instrument, on which the true delay depends
    delay_s: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Radar:
    """The instrument's parameters at a target, as the corrections need them. None is unknown."""

    frequency_hz: float | None = None
    electron_share: float | None = None  # of the ionosphere, below the orbit
    doppler_hz: float | None = None
    chirp_rate_hz_s: float | None = None
    fm_rate_hz_s: float | None = None
    rank: int | None = None
    pri_s: float | None = None
    mid_range_m: float | None = None  # at which the processor allowed for the travel time
    removed: frozenset[str] = frozenset()  # corrections that the processor has made in full
    instrument_delay: InstrumentDelay | None = None
    early_range_bias_s: float = 0.0  # two-way; of ESA's processor, and not of the sensor


@dataclass(frozen=True, kw_only=True, eq=False)
class Look:
    """The geometry of one reflector in one pass or burst.

    Times in seconds count from `epoch`. The line of sight leads to the position as tabulated.
    """

    reflector: str
    position: ReflectorPosition
    origin: Origin
    burst_fraction: float | None = None  # 0 at the first line, 1 at the last

    epoch: datetime
    orbit: ChebyshevOrbit
    los: LineOfSight
    radar: Radar

    @property
    def when(self) -> datetime:
        """The UTC time of closest approach."""
        return self.epoch + timedelta(seconds=float(self.los.time_s))

    @property
    def burst_position(self) -> str | None:
        """The third of the burst that holds the reflector, or None if there is no burst."""
        return None if self.burst_fraction is None else burst_third(self.burst_fraction)

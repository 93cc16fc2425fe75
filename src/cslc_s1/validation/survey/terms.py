"""The corrections of a survey, in the order in which the report adds them. Light to import."""

from dataclasses import dataclass

ITRF_EPSG = {
    "ITRF2000": 4919,
    "ITRF2005": 4896,
    "ITRF2008": 5332,
    "ITRF2014": 7789,
    "ITRF2020": 9988,
}


@dataclass(frozen=True, slots=True)
class Term:
    label: str
    stage: str  # the panel that it belongs to, after the protocol's figure 33
    axes: tuple[str, ...] = ("range", "azimuth")


_SENSOR, _TIDES, _OTHER = "Sensor and mount", "Solid tide and drift", "Other ground motion"
TERMS = {
    "calibration": Term("Calibration constants", _SENSOR),
    "antenna_offset": Term("Antenna offset", _SENSOR),
    "apex_offset": Term("Apex offset", _SENSOR),
    "transponder_delay": Term("Transponder delay", _SENSOR, ("range",)),
    "bistatic": Term("Bistatic shift", _SENSOR, ("azimuth",)),
    "doppler": Term("Doppler range shift", _SENSOR, ("range",)),
    "fm_rate_mismatch": Term("FM-rate mismatch", _SENSOR, ("azimuth",)),
    "troposphere": Term("Troposphere", "Troposphere", ("range",)),
    "ionosphere": Term("Ionosphere", "Ionosphere", ("range",)),
    "solid_tide": Term("Solid Earth tide", _TIDES),
    "secular_motion": Term("Secular motion", _TIDES),
    "reference_frame": Term("Change of ITRF", _TIDES),
    "ocean_loading": Term("Ocean loading", _OTHER),
    "atmospheric_tidal_loading": Term("Atmospheric tidal loading", _OTHER),
    "pole_tide": Term("Pole tide", _OTHER),
    "ocean_pole_tide": Term("Ocean pole tide", _OTHER),
    "non_tidal_loading": Term("Non-tidal loading", _OTHER),
}

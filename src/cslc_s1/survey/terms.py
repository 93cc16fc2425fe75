"""The corrections of a survey, in the order in which the report adds them. Light to import."""

import functools
from dataclasses import dataclass

from cslc_s1.corrections import CORRECTIONS


@dataclass(frozen=True, slots=True)
class SurveyTerm:
    """How the report labels and groups a correction, and the axes on which it acts."""

    label: str
    stage: str  # the panel that it belongs to, after the protocol's figure 33
    axes: tuple[str, ...] = ("range", "azimuth")


_SENSOR, _TIDES, _OTHER = "Sensor and mount", "Solid tide and drift", "Other ground motion"
_OFFSETS = {
    "calibration": SurveyTerm("Calibration constants", _SENSOR),
    "antenna_offset": SurveyTerm("Antenna offset", _SENSOR),
    "apex_offset": SurveyTerm("Apex offset", _SENSOR),
    "transponder_delay": SurveyTerm("Transponder delay", _SENSOR, ("range",)),
}
_MODELS = {
    "troposphere": SurveyTerm("Troposphere", "Troposphere", ("range",)),
    "ionosphere": SurveyTerm("Ionosphere", "Ionosphere", ("range",)),
    "solid_tide": SurveyTerm("Solid Earth tide", _TIDES),
    "secular_motion": SurveyTerm("Secular motion", _TIDES),
    "reference_frame": SurveyTerm("Change of ITRF", _TIDES),
    "ocean_loading": SurveyTerm("Ocean loading", _OTHER),
    "atmospheric_tidal_loading": SurveyTerm("Atmospheric tidal loading", _OTHER),
    "pole_tide": SurveyTerm("Pole tide", _OTHER),
    "ocean_pole_tide": SurveyTerm("Ocean pole tide", _OTHER),
    "non_tidal_loading": SurveyTerm("Non-tidal loading", _OTHER),
}
# The corrections of products that a survey takes as they are. It has finer models of the others.
SHARED_CORRECTIONS = sorted(set(CORRECTIONS) - {"troposphere", "ionosphere", "solid_earth_tide"})
TERM_NAMES = (*_OFFSETS, *SHARED_CORRECTIONS, *_MODELS)


@functools.cache
def survey_terms() -> dict[str, SurveyTerm]:
    """Return each of `TERM_NAMES` with its label, stage and axes. This imports NumPy."""
    from cslc_s1.corrections.shifts import TERMS

    shared = {
        name: SurveyTerm(
            CORRECTIONS[name].rstrip("."), _SENSOR, tuple(term.axis for term in TERMS[name])
        )
        for name in SHARED_CORRECTIONS
    }
    return _OFFSETS | shared | _MODELS

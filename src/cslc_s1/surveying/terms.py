"""The corrections of a survey, in the order in which the report adds them. Light to import."""

import functools
from dataclasses import dataclass

from cslc_s1.corrections import CORRECTIONS


@dataclass(frozen=True, slots=True)
class SurveyTerm:
    """How the report labels a correction, and the axes on which it acts."""

    label: str
    axes: tuple[str, ...] = ("range", "azimuth")


_OFFSETS = {
    "calibration": SurveyTerm("Calibration constants"),
    "antenna_offset": SurveyTerm("Antenna offset"),
    "apex_offset": SurveyTerm("Apex offset"),
    "transponder_delay": SurveyTerm("Transponder delay", ("range",)),
}
_MODELS = {
    "troposphere": SurveyTerm("Troposphere", ("range",)),
    "ionosphere": SurveyTerm("Ionosphere", ("range",)),
    "solid_tide": SurveyTerm("Solid Earth tide"),
    "secular_motion": SurveyTerm("Secular motion"),
    "reference_frame": SurveyTerm("Change of ITRF"),
    "ocean_loading": SurveyTerm("Ocean loading"),
    "atmospheric_tidal_loading": SurveyTerm("Atmospheric tidal loading"),
    "pole_tide": SurveyTerm("Pole tide"),
    "ocean_pole_tide": SurveyTerm("Ocean pole tide"),
    "non_tidal_loading": SurveyTerm("Non-tidal loading"),
}
# The corrections of products that a survey takes as they are. It has finer models of the others.
SHARED_CORRECTIONS = sorted(set(CORRECTIONS) - {"troposphere", "ionosphere", "solid_earth_tide"})
TERM_NAMES = (*_OFFSETS, *SHARED_CORRECTIONS, *_MODELS)


@functools.cache
def survey_terms() -> dict[str, SurveyTerm]:
    """Return each of `TERM_NAMES` with its label and axes. This imports NumPy."""
    from cslc_s1.corrections.shifts import TERMS

    shared = {
        name: SurveyTerm(CORRECTIONS[name].rstrip("."), tuple(term.axis for term in TERMS[name]))
        for name in SHARED_CORRECTIONS
    }
    return _OFFSETS | shared | _MODELS

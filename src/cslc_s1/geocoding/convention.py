"""A convention: the choices on which two processors' corrections can differ."""

from collections.abc import Callable

from cslc_s1.ancillary.dem import Dem, DemGrid
from cslc_s1.corrections.shifts import TERMS, Terms
from cslc_s1.corrections.term import LutEnd
from cslc_s1.geocoding.lut import LutGrid
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.sentinel1.burst import Burst


class Convention:
    """The papers' convention. Another overrides only what it does differently."""

    name = "papers"
    terms: Terms = TERMS
    ionosphere_model: str | None = None  # set where the runconfig has no say
    corrects_focusing = True  # for the satellites' own timing, and the FM-rate mismatch's phase
    accuracy_warning: str | None = None  # for a validation of such products

    def lut_end(self, burst: Burst, nodes: LutGrid) -> LutEnd | None:
        """Return where the correction LUT stops, if that is short of the burst's end."""
        return None

    def lut_line_of_sight(
        self,
        burst: Burst,
        nodes: LutGrid,
        found: LineOfSight,
        dem_grid: DemGrid,
        read_dem: Callable[[Window], Dem],
    ) -> LineOfSight:
        """Return the ground at which each node is evaluated, given what our rdr2geo found."""
        return found

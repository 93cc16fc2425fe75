"""COMPASS's convention as one object, and the choice between it and the papers'."""

from collections.abc import Callable
from dataclasses import replace

from cslc_s1.ancillary.dem import Dem, DemGrid
from cslc_s1.compass.corrections import COMPASS_TERMS
from cslc_s1.compass.rdr2geo import CompassRangeCircles, mean_height_region
from cslc_s1.corrections.term import LutEnd
from cslc_s1.geocoding.convention import Convention
from cslc_s1.geocoding.lut import LutGrid
from cslc_s1.geometry.window import Window
from cslc_s1.geometry.zero_doppler import LineOfSight
from cslc_s1.sentinel1.burst import Burst

_STENCIL_PIXELS = 10


class CompassConvention(Convention):
    """The signs, LUT ends and rdr2geo search of COMPASS 0.5."""

    name = "compass"
    terms = COMPASS_TERMS
    ionosphere_model = "compass"
    corrects_focusing = False
    accuracy_warning = (
        "Products in COMPASS's convention apply the Doppler and FM-rate shifts with signs "
        "opposite to the papers'. Expect errors that grow toward the burst's first and last lines."
    )

    def lut_end(self, burst: Burst, nodes: LutGrid) -> LutEnd:
        """Return COMPASS's last node. It counts whole steps, and so stops one to two short."""
        rows = max(int(burst.shape[0] * burst.line_interval_s / nodes.time_step_s), 2)
        columns = max(int(burst.shape[1] * burst.range_spacing_m / nodes.range_step_m), 2)
        return LutEnd(
            time_s=(rows - 1) * nodes.time_step_s,
            range_m=burst.near_range_m + (columns - 1) * nodes.range_step_m,
        )

    def lut_line_of_sight(
        self,
        burst: Burst,
        nodes: LutGrid,
        found: LineOfSight,
        dem_grid: DemGrid,
        read_dem: Callable[[Window], Dem],
    ) -> LineOfSight:
        """Search as isce3 does, on the DEM of the whole burst, so that a crop finds the same."""
        from_first_column = replace(nodes, window=replace(nodes.window, left=0))
        circles = CompassRangeCircles(burst, from_first_column, dem_grid)
        region = mean_height_region(burst, self.lut_end(burst, nodes), nodes, dem_grid)
        region = dem_grid.near_file(region, 0)
        needed = dem_grid.near_file(circles.dem_window(), _STENCIL_PIXELS)
        dem = read_dem(region | needed)
        mean_m = float(dem.heights_m[region.within(dem.window).slices].mean(dtype=float))
        return circles.settle(dem, mean_m, nodes.window.left)


CONVENTIONS = {each.name: each for each in (Convention(), CompassConvention())}

"""The folder of one pair, and what its `interferogram.json` says."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path

from cslc_s1.arrays import Array
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.window import Window
from cslc_s1.insar.rasters import AMPLITUDE, COHERENCE, PHASE, read_raster
from cslc_s1.insar.results import ResultFolder
from cslc_s1.insar.unwrapping import independent_looks
from cslc_s1.records import Record

RECORD_NAME, PICTURE_NAME = "interferogram.json", "picture.png"
MOSAIC, UNWRAPPING, PICTURE = "mosaic", "unwrapping", "picture"  # the steps, in order


class PairFolder(ResultFolder):
    """A pair's files. Its properties need the mosaic to be there."""

    format_version = 2

    def __init__(self, folder: Path) -> None:
        super().__init__(folder / RECORD_NAME)
        self.name = folder.name

    @property
    def days(self) -> tuple[date, date]:
        """The first and the second date."""
        first, second = map(date.fromisoformat, self.description["dates"])
        return first, second

    @property
    def grid(self) -> MapGrid:
        """The grid of its rasters."""
        stored = self.description["grid"]
        return MapGrid(**stored | {"shape": tuple(stored["shape"])})

    @property
    def looks(self) -> float:
        """The number of independent looks in a cell."""
        return independent_looks(self.description["pixels_a_cell"], self.grid.x_spacing_m)

    @property
    def shown_share(self) -> float:
        """The share of its cells with data that have a displacement; 0 unless it is unwrapped."""
        return float(self.description.get(UNWRAPPING, {}).get("shown_share", 0.0))

    @property
    def warnings(self) -> list[str]:
        """The warnings of all its steps."""
        of_unwrapping = self.description.get(UNWRAPPING, {}).get("warnings", [])
        return [*self.description["warnings"], *of_unwrapping]

    @property
    def tags(self) -> dict[str, object]:
        """What each of its GeoTIFFs says of the pair."""
        return {
            "FIRST_DATE": self.days[0],
            "SECOND_DATE": self.days[1],
            "WAVELENGTH_M": self.description["wavelength_m"],
            "POLARIZATION": self.description["polarization"],
            "TRACK": self.description["track"],
        }

    def read_mosaic(self, window: Window | None = None) -> tuple[Array, Array]:
        """Return its wrapped phase and its coherence, whole or in a window."""
        phase_rad = read_raster(self.folder / PHASE, window)
        return phase_rad, read_raster(self.folder / COHERENCE, window)

    def _stored_records(self, format_version: int) -> dict[str, Record]:
        if format_version > 1:
            return super()._stored_records(format_version)
        settings = {"software": self.description["inputs"]["software"]}
        return {
            MOSAIC: Record(
                settings=settings, files=dict.fromkeys((PHASE, COHERENCE, AMPLITUDE), "")
            ),
            PICTURE: Record(settings=settings, files={PICTURE_NAME: ""}),
        }


def names_by_warning(pairs: Iterable[PairFolder]) -> dict[str, list[str]]:
    """Return each warning of some pairs once, with the names of those that have it."""
    names: dict[str, list[str]] = {}
    for pair in pairs:
        for warning in pair.warnings:
            names.setdefault(warning, []).append(pair.name)
    return names

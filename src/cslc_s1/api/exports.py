"""`export_mintpy` and `export_dolphin`: the input of the programs that make time series."""

from collections.abc import Sequence
from pathlib import Path

from cslc_s1.api.arguments import PathLike, Paths, checked, optional_path, path_of, paths_of
from cslc_s1.export import dolphin, mintpy
from cslc_s1.insar.request import USUAL_POSTING_M, InterferogramRequest


@checked
def export_mintpy(interferograms: PathLike, out: PathLike, *, track: int | None = None) -> Path:
    """Write MintPy's input files for the last network of `interferogram`, and return `mintpy.cfg`.

    Then run `smallbaselineApp.py mintpy.cfg` in `out`. `track` is needed where there are several.
    """
    folders = path_of("interferograms", interferograms), path_of("out", out)
    return mintpy.export_mintpy(*folders, track)


@checked
def export_dolphin(
    products: Paths,
    out: PathLike,
    *,
    track: int | None = None,
    bbox: Sequence[float] | None = None,
    polarization: str | None = None,
    posting: float = USUAL_POSTING_M,
    reference: Sequence[float] | None = None,
    water_mask: PathLike | None = None,
    allow_mixed: bool = False,
) -> Path:
    """Write dolphin's input for a stack, and return the `dolphin_config.yaml` for `dolphin run`.

    `track` is needed where there are several. The other options are those of `interferogram`.
    """
    request = InterferogramRequest(
        bbox=bbox,
        polarization=polarization and polarization.upper(),
        posting=float(posting),
        reference=reference,
        water_mask=optional_path("water_mask", water_mask),
        allow_mixed=allow_mixed,
    )
    paths = paths_of("products", products)
    return dolphin.export_dolphin(paths, path_of("out", out), request, track)

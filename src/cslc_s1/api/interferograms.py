"""`interferogram`, and the exports to MintPy and dolphin: displacement between a stack's dates."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cslc_s1.api.arguments import (
    Day,
    PathLike,
    Paths,
    checked,
    day_of,
    optional_path,
    path_of,
    paths_of,
)
from cslc_s1.display import Display, Displayed, by_subject
from cslc_s1.errors import CslcError
from cslc_s1.export import dolphin, mintpy
from cslc_s1.insar.request import USUAL_POSTING_M, InterferogramRequest
from cslc_s1.insar.run import make_interferograms
from cslc_s1.insar.track_network import PAGE_NAME


@dataclass(frozen=True, kw_only=True, repr=False)
class InterferogramResult(Displayed):
    """The folder of each pair, its `interferogram.json`, and why others were left out."""

    folders: tuple[Path, ...]
    records: tuple[dict[str, Any], ...]
    pages: tuple[Path, ...]  # one for each track, beside its geometry
    warnings: tuple[str, ...]
    failures: dict[str, CslcError]

    def _display(self) -> Display:
        pairs = list(zip(self.folders, self.records, strict=True))
        return Display(
            headline=f"Interferograms: {len(pairs)}. Left out: {len(self.failures)}.",
            header=("track", "first", "second", "coherence", "folder"),
            rows=[(r["track"], *r["dates"], f"{r['mean_coherence']:.2f}", f) for f, r in pairs],
            lists={
                "Left out": by_subject(self.failures),
                "Warnings": self.warnings,
                "Pages": self.pages,
            },
        )


@checked
def interferogram(
    products: Paths,
    out: PathLike,
    *,
    connections: int | None = None,
    max_days: int | None = None,
    dates: Sequence[Day] | None = None,
    pairs: PathLike | None = None,
    bbox: Sequence[float] | None = None,
    polarization: str | None = None,
    posting: float = USUAL_POSTING_M,
    unwrap: bool = True,
    reference: Sequence[float] | None = None,
    water_mask: PathLike | None = None,
    allow_mixed: bool = False,
) -> InterferogramResult:
    """Write the displacement, phase and coherence of pairs of dates, and each track's geometry.

    `products` is a stack's folder, or any CSLCs or folders of them. Each date is paired with the
    next, or with its next `connections` within `max_days`. Or else give two `dates`, or a file of
    `pairs`. `posting` is the side of a cell in metres. `reference` is the longitude and latitude of
    no displacement. One bad pair does not stop the others; a `CslcError` says that none was made.
    """
    request = _request(
        connections=connections,
        max_days=max_days,
        dates=None if dates is None else [day_of("dates", each) for each in dates],
        pairs=optional_path("pairs", pairs),
        bbox=bbox,
        polarization=polarization,
        posting=posting,
        unwrap=unwrap,
        reference=reference,
        water_mask=water_mask,
        allow_mixed=allow_mixed,
    )
    made = make_interferograms(paths_of("products", products), path_of("out", out), request)
    made_pairs = [pair for track in made.tracks for pair in track.pairs]
    networks = [track.network for track in made.tracks]
    return InterferogramResult(
        folders=tuple(made.folders),
        records=tuple(json.loads(pair.path.read_bytes()) for pair in made_pairs),
        pages=tuple(network.folder / PAGE_NAME for network in networks),
        warnings=(
            *(warning for network in networks for warning in network.description["warnings"]),
            *(f"{pair.name}: {warning}" for pair in made_pairs for warning in pair.warnings),
        ),
        failures=made.failures,
    )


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
    request = _request(
        bbox=bbox,
        polarization=polarization,
        posting=posting,
        reference=reference,
        water_mask=water_mask,
        allow_mixed=allow_mixed,
    )
    paths = paths_of("products", products)
    return dolphin.export_dolphin(paths, path_of("out", out), request, track)


def _request(
    *, polarization: str | None, water_mask: PathLike | None, **others: Any
) -> InterferogramRequest:
    return InterferogramRequest(
        polarization=polarization and polarization.upper(),
        water_mask=optional_path("water_mask", water_mask),
        **others,
    )

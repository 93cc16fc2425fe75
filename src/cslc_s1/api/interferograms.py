"""`interferogram`: the mosaics of a stack's pairs of dates."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cslc_s1.api.arguments import Day, PathLike, Paths, checked, day_of, path_of, paths_of
from cslc_s1.display import Display, Displayed, by_subject
from cslc_s1.errors import ConfigError, CslcError
from cslc_s1.insar.interferogram import RECORD_NAME, make_interferograms
from cslc_s1.insar.postings import POSTINGS_M, USUAL_POSTING_M


@dataclass(frozen=True, kw_only=True, repr=False)
class InterferogramResult(Displayed):
    """The folder of each pair, its `interferogram.json`, and why others were left out."""

    folders: tuple[Path, ...]
    records: tuple[dict[str, Any], ...]
    failures: dict[str, CslcError]

    def _display(self) -> Display:
        pairs = list(zip(self.folders, self.records, strict=True))
        return Display(
            headline=f"Interferograms: {len(pairs)}. Left out: {len(self.failures)}.",
            header=("track", "first", "second", "coherence", "folder"),
            rows=[(r["track"], *r["dates"], f"{r['mean_coherence']:.2f}", f) for f, r in pairs],
            lists={
                "Left out": by_subject(self.failures),
                "Warnings": [f"{f.name}: {warning}" for f, r in pairs for warning in r["warnings"]],
            },
        )


@checked
def interferogram(
    products: Paths,
    out: PathLike,
    *,
    dates: Sequence[Day] | None = None,
    posting: float = USUAL_POSTING_M,
    allow_mixed: bool = False,
) -> InterferogramResult:
    """Write the phase, coherence and amplitude of each date with the next, or of two `dates`.

    `products` is a stack's folder, or any CSLCs or folders of them. `posting` is the side of a cell
    in metres. One bad pair does not stop the others. Raises a `CslcError` if none can be made.
    """
    days = None if dates is None else [day_of("dates", each) for each in dates]
    if days is not None and not len(days) == len(set(days)) == 2:
        raise ConfigError(f"dates is {dates}. Give two different dates.")
    if not POSTINGS_M[0] <= posting <= POSTINGS_M[1]:
        raise ConfigError("posting is {:g}. Give {:g} to {:g} metres.".format(posting, *POSTINGS_M))
    made = make_interferograms(
        paths_of("products", products),
        path_of("out", out),
        days=days,
        posting_m=float(posting),
        allow_mixed=allow_mixed,
    )
    records = (json.loads((folder / RECORD_NAME).read_bytes()) for folder in made.folders)
    return InterferogramResult(
        folders=tuple(made.folders), records=tuple(records), failures=made.failures
    )

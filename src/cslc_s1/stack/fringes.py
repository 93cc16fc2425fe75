"""The quick looks of a stack's page: each pair's fringes, coherence and steps between swaths."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

from cslc_s1.errors import CslcError
from cslc_s1.insar.pairs import choose_pairs, split_passes
from cslc_s1.io.atomic import publishing
from cslc_s1.io.fingerprint import digest
from cslc_s1.product.read import describe_product
from cslc_s1.reporting.statistics import grouped
from cslc_s1.reporting.tables import write_json
from cslc_s1.stack.records import STATIC, JobRecord, Key, Product

FRINGES_FOLDER = "fringes"
FORMAT_VERSION = 1

_ENDINGS = ".json", "_phase.png", "_coherence.png"


@dataclass(frozen=True, slots=True)
class _Shown:
    start: datetime
    burst_id: str
    product: Product


@dataclass(frozen=True, kw_only=True)
class FringePair:
    """Two neighbouring passes of a track, with the products of the bursts that both have."""

    folder: Path
    track: int
    days: tuple[str, str]
    products: tuple[Product, ...]

    @property
    def stem(self) -> str:
        """The start of its files' paths, from the stack's folder."""
        return f"{FRINGES_FOLDER}/t{self.track:03d}_{self.days[0]}_{self.days[1]}"

    @property
    def signature(self) -> str:
        """A digest that changes with any of its products."""
        return digest(FORMAT_VERSION, [(product.path, product.stamp) for product in self.products])

    def paths(self) -> list[Path]:
        """Return the paths of its figures, and of its pictures of phase and coherence."""
        return [self.folder / f"{self.stem}{ending}" for ending in _ENDINGS]

    def figures(self) -> dict[str, Any] | None:
        """Return its stored figures, or None unless they and its pictures are of its products."""
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            stored = json.loads(self.paths()[0].read_bytes())
            if stored["signature"] == self.signature and all(map(Path.exists, self.paths())):
                return dict(stored)
        return None


def fringe_pairs(folder: Path, jobs: Mapping[Key, JobRecord]) -> Iterator[FringePair]:
    """Yield each track's pairs of neighbouring passes that share a burst."""
    shown = [
        _Shown(datetime.fromisoformat(job.product.start), job.burst_id, job.product)
        for _, job in sorted(jobs.items())
        if job.product and job.day != STATIC
    ]
    for track, products in grouped(shown, lambda each: int(each.burst_id[1:4])).items():
        for first, second in pairwise(split_passes(products)):
            if shared := {each.burst_id for each in first} & {each.burst_id for each in second}:
                yield FringePair(
                    folder=folder,
                    track=track,
                    days=(f"{first[0].start:%Y%m%d}", f"{second[0].start:%Y%m%d}"),
                    products=tuple(e.product for e in first + second if e.burst_id in shared),
                )


def stale_fringes(folder: Path, jobs: Mapping[Key, JobRecord]) -> list[FringePair]:
    """Return the pairs whose quick looks are to be formed, and remove those of pairs now gone."""
    pairs = list(fringe_pairs(folder, jobs))
    kept = {path for pair in pairs for path in pair.paths()}
    for ending in _ENDINGS:
        for path in set(folder.glob(f"{FRINGES_FOLDER}/t???_????????_????????{ending}")) - kept:
            path.unlink(missing_ok=True)
    return [pair for pair in pairs if pair.figures() is None]


def form_fringes(pair: FringePair) -> str | None:
    """Write a pair's files, or return why it has none."""
    from cslc_s1.insar.quick_look import quick_look

    record, *pictures = pair.paths()
    try:
        (products,) = choose_pairs(describe_product(pair.folder / p.path) for p in pair.products)
        look = quick_look(products)
        for path, content in zip(pictures, (look.phase_png, look.coherence_png), strict=True):
            with publishing(path) as draft:
                draft.write_bytes(content)
        figures = {
            "format_version": FORMAT_VERSION,
            "signature": pair.signature,
            "coherence": look.coherence,
            "pixel_m": look.pixel_m,
            "swath_steps": [step for step in look.steps if step.between_swaths],
        }
        write_json(record, figures)
    except CslcError as error:
        return str(error)
    return None

"""The wrapped rasters of pairs, with their description and their warnings."""

import contextlib
import functools
import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from cslc_s1.config.model import EsdOffset
from cslc_s1.errors import CslcError, InputError, bare
from cslc_s1.geometry.ellipsoid import to_earth_fixed
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.insar.mosaic import Mosaics, MosaicTile
from cslc_s1.insar.pair_figures import perpendicular_baseline_m
from cslc_s1.insar.pair_folder import MOSAIC, UNWRAPPING, PairFolder
from cslc_s1.insar.pairs import BurstPair, DatePair, are_neighbours, check_pair, find_mixes
from cslc_s1.insar.rasters import ALONG_TRACK, AMPLITUDE, COHERENCE, PHASE, create_raster, place_of
from cslc_s1.insar.results import SOFTWARE
from cslc_s1.insar.seams import LARGE_STEP_RAD, PhaseStep, block_side, metres_a_radian
from cslc_s1.insar.unwrapping import has_signal, noise_coherence
from cslc_s1.insar.viewing import heading_deg
from cslc_s1.io.fingerprint import digest, fingerprint
from cslc_s1.product.read import PROCESSING, ProductInfo, describe, open_hdf5, text
from cslc_s1.product.record import (
    ESD,
    FM_RATE_PHASE,
    PHASES,
    grid_setting,
    read_record,
    recorded_runconfig,
)
from cslc_s1.records import Input, Record
from cslc_s1.reporting.tables import plain
from cslc_s1.threads import available_cores
from cslc_s1.wording import Progress, listed

_MOST_PAIRS = 24  # that are formed together; each holds nine open files and a part of each tile
_FEW_LOOKS = 8
_ALONG_TRACK_PHASES = "fm_rate_mismatch", "solid_earth_tide"  # they differ between the two looks

_log = logging.getLogger(__name__)


class PairMaker:
    """Brings the mosaics of a track's pairs up to date. One bad pair does not stop the others."""

    def __init__(
        self, out: Path, grid: MapGrid, *, allow_mixed: bool, progress: Progress | None
    ) -> None:
        self.folders: dict[str, PairFolder] = {}
        self.failures: dict[str, CslcError] = {}
        self._out, self._grid, self._allow_mixed, self._progress = out, grid, allow_mixed, progress
        self._fingerprint = functools.cache(fingerprint)

    def update(self, pairs: Sequence[DatePair]) -> list[PairFolder]:
        """Form the pairs that are not current, and return the folders of all that did not fail."""
        stale = []
        for pair in pairs:
            if pair.name not in self.folders | self.failures:
                with self.failing(pair.name):
                    warnings = _check(pair, allow_mixed=self._allow_mixed)
                    folder = PairFolder(self._out / pair.name)
                    folder.require_ours(_raster_names(pair))
                    if folder.is_current(MOSAIC, self._wanted(pair)):
                        _log.info("The mosaic in %s is up to date.", folder.folder)
                        self.folders[pair.name] = folder
                    else:
                        stale.append((pair, warnings))
        for start in range(0, len(stale), _MOST_PAIRS):
            self._form(stale[start : start + _MOST_PAIRS])
        return [self.folders[pair.name] for pair in pairs if pair.name in self.folders]

    @contextlib.contextmanager
    def failing(self, name: str) -> Iterator[None]:
        """Note an error in the block as the failure of one pair, and go on."""
        try:
            yield
        except CslcError as error:
            self.failures[name] = bare(error)

    def _wanted(self, pair: DatePair) -> Record:
        settings = {
            "--posting": self._grid.x_spacing_m,
            "--polarization": pair.middle_burst.polarization,
            "the grid": grid_setting(self._grid),
        }
        products = digest([self._fingerprint(each.path) for each in pair.products])
        return Record(settings=SOFTWARE | settings, inputs={"set of products": Input(products)})

    def _form(self, batch: list[tuple[DatePair, list[str]]]) -> None:
        """Form pairs together. If that fails, form each alone, so that only the bad ones fail."""
        mosaics = Mosaics([pair for pair, _ in batch], self._grid)
        label = batch[0][0].name if len(batch) == 1 else f"Forming {len(batch)} pairs"
        try:
            with contextlib.ExitStack() as writers:
                adders = {
                    pair.name: writers.enter_context(self._writing(mosaics, pair, warnings))
                    for pair, warnings in batch
                }
                for done, tiles in enumerate(mosaics.tiles(available_cores()), 1):
                    for name, tile in tiles.items():
                        adders[name](tile)
                    if self._progress:
                        self._progress(label, done, len(mosaics.windows))
        except CslcError as error:
            failure = bare(error)
        else:
            return
        if len(batch) == 1:
            self.failures[batch[0][0].name] = failure
            return
        for pair, warnings in batch:
            if pair.name not in self.folders:
                self._form([(pair, warnings)])

    @contextlib.contextmanager
    def _writing(
        self, mosaics: Mosaics, pair: DatePair, warnings: list[str]
    ) -> Iterator[Callable[[MosaicTile], None]]:
        """Yield a function that takes a pair's tiles, and publish its files afterwards."""
        folder, grid = PairFolder(self._out / pair.name), self._grid
        folder.drop(UNWRAPPING)
        folder.description = _description(mosaics, pair)
        totals = np.zeros(3)  # of the cells with data, their coherence, and those with signal

        def add(tile: MosaicTile) -> None:
            layers = tile.phase, tile.coherence, tile.amplitude, tile.along_track
            for raster, values in zip(rasters, layers, strict=False):
                if values is not None:
                    raster.write(values, place_of(tile.window))
            signal = has_signal(tile.phase, tile.coherence, folder.looks)
            coherence = np.nansum(tile.coherence, dtype=float)
            totals[:] += np.isfinite(tile.phase).sum(), coherence, signal.sum()

        with (
            folder.writing(MOSAIC, self._wanted(pair), _raster_names(pair)) as drafts,
            contextlib.ExitStack() as stack,
        ):
            rasters = [
                stack.enter_context(create_raster(name, draft, grid, folder.tags))
                for name, draft in drafts.items()
            ]
            yield add
            cells, coherence, with_signal = totals
            if not cells:
                raise InputError(
                    f"{pair.name}: no cell of {grid.x_spacing_m:g} m has data on both "
                    "dates. Check the products with `cslc_s1 info`, or give a finer --posting."
                )
            steps = mosaics.steps(pair)
            folder.description |= {
                "cells": int(cells),
                "mean_coherence": coherence / cells,
                "coherent_share": with_signal / cells,
                "steps": [step.as_json() for step in steps],
                "warnings": [
                    *warnings,
                    *_step_warnings(steps, pair),
                    *_looks_warnings(pair.looks(grid)),
                    *_recorded_warnings(pair.products),
                ],
            }
        self.folders[pair.name] = folder
        _log.info("Wrote %s. Its mean coherence is %.2f.", folder.folder, coherence / cells)


def _check(pair: DatePair, *, allow_mixed: bool) -> list[str]:
    """Refuse a pair that cannot or should not be formed, or else return its warnings."""
    check_pair(pair)
    mixed = list(find_mixes(pair))
    if mixed and not allow_mixed:
        raise InputError(
            f"{pair.name} would show how its products differ, and not only the ground. "
            f"{' '.join(mixed)} Make them alike, or pass --allow-mixed."
        )
    warnings = [f"The products were not made alike. {sentence}" for sentence in mixed]
    if pair.lone:
        warnings.append(f"Only one date has {listed(pair.lone)}: left out.")
    return warnings


def _overlaps(pair: DatePair) -> list[tuple[BurstPair, BurstPair]]:
    """Return the bursts that follow one another in a swath."""
    ordered = sorted(pair.bursts, key=lambda b: (b.swath, pair.bursts[b].first.start))
    return [
        (pair.bursts[earlier], pair.bursts[later])
        for earlier, later in itertools.pairwise(ordered)
        if earlier.swath == later.swath and are_neighbours(earlier, later)
    ]


def _raster_names(pair: DatePair) -> list[str]:
    names = [PHASE, COHERENCE, AMPLITUDE]
    return [*names, ALONG_TRACK] if _overlaps(pair) else names


def _description(mosaics: Mosaics, pair: DatePair) -> dict[str, Any]:
    """Return what is known of a pair before its pixels are read."""
    burst = pair.middle_burst
    first, second = mosaics.view(burst.first), mosaics.view(burst.second)
    sight = first.at_middle_of(mosaics.grid)
    ground_m = to_earth_fixed(sight.lon_deg, sight.lat_deg, 0.0)
    return plain(
        {
            "track": pair.track,
            "dates": pair.days,
            "times": [burst.first.start, burst.second.start],
            "platforms": [burst.first.platform, burst.second.platform],
            "polarization": burst.polarization,
            "wavelength_m": first.wavelength_m,
            "perpendicular_baseline_m": perpendicular_baseline_m(
                first.orbit, second.orbit, ground_m
            ),
            "heading_deg": heading_deg(sight),
            "incidence_deg": np.degrees(np.arccos(sight.cos_incidence)),
            "slant_range_m": sight.range_m,
            "grid": mosaics.grid,
            "pixels_a_cell": pair.looks(mosaics.grid),
            "along_track": _along_track_description(mosaics, pair),
            "inputs": SOFTWARE
            | {
                "posting_m": mosaics.grid.x_spacing_m,
                "products": [
                    {"name": each.path.name, "made": each.made, "bytes": each.path.stat().st_size}
                    for each in pair.products
                ],
            },
        }
    )


def _along_track_description(mosaics: Mosaics, pair: DatePair) -> dict[str, Any] | None:
    """Return how far the motion reaches before it wraps, and what it lacks and holds besides."""
    if not (overlaps := _overlaps(pair)):
        return None
    views = [(mosaics.view(ours.first), mosaics.view(theirs.first)) for ours, theirs in overlaps]
    sights = [view.at_middle_of(view.info.grid) for view, _ in views]
    scales_m = [float(metres_a_radian(*two, s)) for two, s in zip(views, sights, strict=True)]
    burst, offsets_s = overlaps[0][0], []
    for product in (burst.first, burst.second):
        with open_hdf5(product.path) as file:
            stored = file.get(f"{PROCESSING}/parameters/azimuth_esd_offset")
            offsets_s.append(0.0 if stored is None else float(stored[()]))
    settings = read_record(burst.first.path).settings
    removed = settings[PHASES].split()
    if settings.get(FM_RATE_PHASE):
        removed.append("fm_rate_mismatch")
    return {
        "wraps_at_m": math.pi * min(scales_m),
        "removed_by_esd_m": (offsets_s[1] - offsets_s[0]) * sights[0].beam_speed_m_s,
        "still_holds": [name for name in _ALONG_TRACK_PHASES if name not in removed],
        "block_m": block_side(mosaics.grid.x_spacing_m) * mosaics.grid.x_spacing_m,
    }


def _step_warnings(steps: list[PhaseStep], pair: DatePair) -> Iterator[str]:
    """Yield a warning on the worst step of each kind."""
    along = [step for step in steps if not step.between_swaths]
    if moving := [step for step in along if step.varies]:
        worst = max(moving, key=lambda step: step.greatest_rad - step.least_rad)
        yield (
            f"The step in phase from {worst.from_burst} to {worst.to_burst} varies from "
            f"{worst.least_rad:+.2f} to {worst.greatest_rad:+.2f} rad along their overlap. No "
            "timing error does that: the ground, or the ionosphere, has moved along the track. "
            f"See {ALONG_TRACK}."
        )
    even = [step for step in along if not step.varies and abs(step.step_rad) > LARGE_STEP_RAD]
    if even:
        worst = max(even, key=lambda step: abs(step.step_rad))
        yield (
            f"The phase steps by {worst.step_rad:+.2f} rad from {worst.from_burst} to "
            f"{worst.to_burst}. {_step_cause(pair.bursts[worst.from_burst], moves=bool(moving))}"
        )
    if large := [s for s in steps if s.between_swaths and abs(s.worst_rad) > LARGE_STEP_RAD]:
        worst = max(large, key=lambda step: abs(step.worst_rad))
        yield (
            f"The phase steps by up to {worst.worst_rad:+.2f} rad between the swaths of "
            f"{worst.from_burst} and {worst.to_burst}, and the displacement keeps that step. "
            "Form this pair's dates with others to see which one has it."
        )


def _step_cause(burst: BurstPair, *, moves: bool) -> str:
    if untied := why_untied(burst.first.path, burst.second.path):
        return untied
    if moves or read_record(burst.first.path).settings.get(ESD):
        return f"The ground there, or the ionosphere, has moved along the track. See {ALONG_TRACK}."
    return (
        "Unless the ground moved along the track, a date has an azimuth timing error, which "
        "`cslc_s1 stack --esd` removes."
    )


def why_untied(first: Path, second: Path) -> str:
    """Return why spectral diversity has left a timing error between two products, in sentences.

    The text is empty if their offsets are to one reference date, or if they were made without it.
    """
    offsets: dict[date, EsdOffset] = {}
    for path in first, second:
        with open_hdf5(path) as file:
            config, day = recorded_runconfig(file), describe(file).start.date()
        if not (config and config.processing.correction_luts.esd):
            return ""
        offsets[day] = config.processing.correction_luts.esd_offset
    references = {offset.reference_date for offset in offsets.values() if offset.is_measured}
    # A date may have become the reference after its products were made.
    causes = [
        f"{day:%Y%m%d} has no timing offset. {offset.unmeasured or ''}".rstrip()
        for day, offset in offsets.items()
        if not offset.is_measured and day not in references
    ]
    if causes or len(references) < 2:
        return " ".join(causes)
    return (
        "The two dates' timing offsets are to different reference dates, since the overlaps "
        "between their groups are incoherent or disagree, as across a season or an earthquake."
    )


def _looks_warnings(looks: float) -> Iterator[str]:
    if looks < _FEW_LOOKS:
        yield (
            f"A cell holds only {looks:.3g} pixels, so noise alone gives a coherence of about "
            f"{noise_coherence(looks):.1f}. A coarser --posting lowers that."
        )


def _recorded_warnings(products: Sequence[ProductInfo]) -> list[str]:
    """Return each warning that some of the products record, once."""
    concerned = defaultdict(list)
    for product in products:
        with open_hdf5(product.path) as file:
            for warning in text(file.get(f"{PROCESSING}/warnings", "")).splitlines():
                concerned[warning].append(f"{product.burst_id} {product.start:%Y%m%d}")
    return [f"{listed(names)}: {warning}" for warning, names in concerned.items()]

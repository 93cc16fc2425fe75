"""The stack's page: what is there, what is wrong, and how neighbouring dates compare."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import shapely

from cslc_s1.ancillary.dem_identity import DemIdentity
from cslc_s1.geometry.area import box_area
from cslc_s1.geometry.ellipsoid import unwrap_longitude
from cslc_s1.insar.mosaic import LARGE_STEP_RAD
from cslc_s1.io.atomic import publish_text
from cslc_s1.io.clock import utc_now
from cslc_s1.product.traits import CONVENTION
from cslc_s1.reporting.pages import render_page
from cslc_s1.reporting.plots import COLOURS, drawing, figure_uri
from cslc_s1.stack.definition import DEFINITION_NAME, Definition
from cslc_s1.stack.fringes import fringe_pairs
from cslc_s1.stack.products import browse_image
from cslc_s1.stack.records import STATIC, PairRecord, Product
from cslc_s1.stack.settings import CROP, PATHS, completed
from cslc_s1.stack.status import StackState

PAGE_NAME = "index.html"
_TEMPLATE = Path(__file__).with_name("page.html")
_MOST_LABELS = 30
_DATE_LABELS = 3

_Series = Mapping[str, tuple[Sequence[str], Sequence[float | None]]]  # days and values, by burst


def write_stack_page(state: StackState) -> Path:
    """Write the stack's HTML page and return its path. It links only to its own pictures."""
    pairs = defaultdict(list)
    for pair in state.pairs:
        pairs[pair.burst_id].append(pair)
    fringes = [(pair, pair.figures()) for pair in fringe_pairs(state.folder, state.jobs)]
    tracks = [
        {
            "number": number,
            "days": days,
            "burst_ids": burst_ids,
            "fringes": [(pair, found) for pair, found in fringes if found and pair.track == number],
            "offsets": [record for record in state.offsets if record.track == number],
            "figures": _figures(state, burst_ids, {b: pairs[b] for b in burst_ids if pairs[b]}),
        }
        for number, burst_ids, days in state.tracks()
    ]
    images = defaultdict(list)
    for (burst_id, day), job in sorted(state.jobs.items()):
        if job.product and day != STATIC and (png := browse_image(state.folder / job.product.path)):
            address = quote(png.relative_to(state.folder).as_posix())
            images[burst_id].append((day, address, _true_aspect(job.product)))
    path = state.folder / PAGE_NAME
    page = render_page(
        _TEMPLATE,
        state=state,
        definition=state.definition and _definition_rows(state.definition),
        burst_rows=state.definition and _burst_rows(state.definition),
        definition_name=DEFINITION_NAME,
        tracks=tracks,
        images=images,
        pairs=pairs,
        updated=utc_now(),
    )
    publish_text(path, page)
    return path


def _definition_rows(definition: Definition) -> dict[str, str]:
    """Return a definition's inputs and dates, and its settings that are not the default."""
    defaults = completed({}, definition.folder)
    rows = {
        "SAFEs": definition.slc_dir,
        "Orbit files": definition.orbit_dir,
        "First date": definition.first_date,
        "Excluded dates": ", ".join(map(str, definition.excluded_dates)) or None,
        "Static layers": definition.static_layers,
    }
    shown = (*PATHS, CROP, CONVENTION)
    rows |= {k: v for k, v in definition.settings.items() if k in shown or v != defaults.get(k)}
    return {name: _in_words(value) for name, value in rows.items()}


def _burst_rows(definition: Definition) -> list[tuple[str, str, str, str]]:
    """Return each burst's ID, grid and DEM, and the settings in which it differs from the rest."""
    rows = []
    for name, burst in definition.bursts.items():
        dem = DemIdentity.parse(burst.dem_heights or "")
        own = "; ".join(f"{key}: {_in_words(value)}" for key, value in burst.settings.items())
        rows.append((name, _in_words(burst.grid), _in_words(dem and dem.digest), own or "none"))
    return rows


def _in_words(value: object) -> str:
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _true_aspect(product: Product) -> float:
    """Return the width over the height, on the ground, of what a browse image in degrees shows."""
    lon_deg, lat_deg = product.grid.outline()
    across_deg = np.ptp(np.unwrap(lon_deg, period=360)) * math.cos(math.radians(lat_deg.mean()))
    return float(across_deg / np.ptp(lat_deg))


def _figures(
    state: StackState, burst_ids: list[str], pairs: Mapping[str, list[PairRecord]]
) -> list[tuple[str, str]]:
    """Return the caption and data URI of each figure of a track."""

    def of_pairs(value: Callable[[PairRecord], float | None]) -> _Series:
        return {b: ([p.second_day for p in ps], list(map(value, ps))) for b, ps in pairs.items()}

    baselines = {
        burst_id: (
            [stack[0].first_day, *(pair.second_day for pair in stack)],
            [0, *accumulate(math.nan if p.baseline_m is None else p.baseline_m for p in stack)],
        )
        for burst_id, stack in pairs.items()
    }
    chart = partial(_chart, [_day(day) for days, _ in baselines.values() for day in days])
    figures = {
        "Ground covered by each burst.": _coverage(state, burst_ids),
        "Perpendicular baseline from each burst's first date.": chart(baselines, "Baseline (m)"),
        "Coherence with the date before. Noise alone gives 0.08 to 0.15.": chart(
            of_pairs(lambda pair: pair.coherence), "Coherence", limits=(0, 1.05)
        ),
        "Phase step to the next burst, in the interferogram with the date before.": chart(
            of_pairs(lambda pair: pair.overlap_step_rad), "Step (rad)", band=LARGE_STEP_RAD
        ),
    }
    return [(caption, image) for caption, image in figures.items() if image]


def _coverage(state: StackState, burst_ids: list[str]) -> str | None:
    outlines = {
        job.burst_id: job.product.footprint
        for job in state.jobs.values()
        if job.product and job.burst_id in burst_ids
    }
    if not outlines:
        return None
    near_deg, lat_deg = shapely.get_coordinates(shapely.from_wkt(next(iter(outlines.values()))))[0]
    with drawing() as figure:
        axes = figure.subplots()
        for place, (burst_id, outline) in enumerate(sorted(outlines.items())):
            rings = list(map(shapely.get_coordinates, shapely.get_parts(shapely.from_wkt(outline))))
            for ring in rings:
                ring[:, 0] = unwrap_longitude(ring[:, 0], near_deg)
                axes.fill(*ring.T, facecolor=(_colour(place), 0.25), edgecolor=_colour(place))
            if len(outlines) <= _MOST_LABELS:
                points = np.concatenate(rings)
                x, y = (points.min(axis=0) + points.max(axis=0)) / 2
                axes.text(x, y, burst_id[5:], ha="center", va="center", fontsize=7)
        if area := _users_area(state.definition):
            for place, part in enumerate(shapely.get_parts(shapely.get_parts(area))):
                ring = shapely.get_coordinates(getattr(part, "exterior", part))
                x, y = unwrap_longitude(ring[:, 0], near_deg), ring[:, 1]
                style = "k--" if len(ring) > 1 else "k+"
                axes.plot(x, y, style, lw=1.2, label=None if place else "Your area")
            figure.legend(loc="outside upper right", fontsize=8)
        axes.set_aspect(1 / math.cos(math.radians(lat_deg)), adjustable="datalim")
        axes.set(xlabel="Longitude (\N{DEGREE SIGN})", ylabel="Latitude (\N{DEGREE SIGN})")
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=5)
        return figure_uri(figure)


def _users_area(definition: Definition | None) -> shapely.Geometry | None:
    if definition and definition.area:
        return shapely.from_wkt(definition.area)
    crop = definition and definition.settings.get(CROP)
    return box_area(*crop) if crop else None


def _chart(
    all_days: list[datetime],
    series: _Series,
    label: str,
    *,
    limits: tuple[float, float] | None = None,
    band: float = 0.0,
) -> str | None:
    values = {burst_id: np.array(ys, dtype=float) for burst_id, (_, ys) in series.items()}
    if not any(np.isfinite(ys).any() for ys in values.values()):
        return None
    with drawing() as figure:
        axes: Any = figure.subplots()
        for place, (burst_id, (days, _)) in enumerate(series.items()):
            if np.isfinite(values[burst_id]).any():
                times, style = list(map(_day, days)), {"color": _colour(place), "lw": 1, "ms": 4}
                axes.plot(times, values[burst_id], "o-", label=burst_id[5:], **style)
        if band:
            axes.axhspan(-band, band, color="0.5", alpha=0.12, lw=0)
            limits = -math.pi, math.pi
        axes.set(ylabel=label, ylim=limits)
        first, last = min(all_days), max(all_days)
        axes.set_xlim(first - (last - first) / 8, last + (last - first) / 8)
        spaced = (first + (last - first) * share for share in np.linspace(0, 1, _DATE_LABELS))
        ticks = sorted({datetime(*time.timetuple()[:3]) for time in spaced})
        axes.set_xticks(ticks, [f"{tick:%F}" for tick in ticks], fontsize=8)
        if len(series) <= len(COLOURS):
            figure.legend(loc="outside upper center", ncols=4, fontsize=8)
        return figure_uri(figure)


def _colour(place: int) -> str:
    return COLOURS[place % len(COLOURS)]


def _day(text: str) -> datetime:
    return datetime.strptime(text, "%Y%m%d")

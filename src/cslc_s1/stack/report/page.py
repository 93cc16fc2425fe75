"""The stack's page: what is there, what is wrong, and how neighbouring dates compare."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from itertools import accumulate, chain
from pathlib import Path
from urllib.parse import quote

import numpy as np
import shapely

from cslc_s1.ancillary.dem_identity import DemIdentity
from cslc_s1.arrays import FloatArray
from cslc_s1.clock import utc_now
from cslc_s1.config.settings import CROP, DATABASE, DEM, TEC_DIR, WEATHER_DIR, Settings
from cslc_s1.geometry.area import box_area
from cslc_s1.geometry.ellipsoid import unwrap_longitude
from cslc_s1.insar.pair_figures import PairFigures
from cslc_s1.insar.seams import LARGE_STEP_RAD
from cslc_s1.io.atomic import publish_text
from cslc_s1.product.names import DEFINITION_NAME
from cslc_s1.product.record import CONVENTION
from cslc_s1.reporting.charts import ASPECT, COLOURS, Axis, Chart
from cslc_s1.reporting.pages import render_page
from cslc_s1.reporting.statistics import grouped
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.stack.catalog import StoredPair
from cslc_s1.stack.definition import Definition
from cslc_s1.stack.products import StoredProduct
from cslc_s1.stack.report.pairs import fringe_pairs
from cslc_s1.stack.report.status import StackState

_TEMPLATE = Path(__file__).with_name("page.html")
_MOST_LABELS = 30

_Series = Mapping[BurstId, tuple[Sequence[date], Sequence[float | None]]]  # days and values


def write_stack_page(state: StackState) -> None:
    """Write the stack's HTML page. It links only to its own pictures."""
    pairs = defaultdict(list, grouped(state.pairs, lambda pair: pair.key[0].burst_id))
    fringes = [
        (pair, found)
        for pair in fringe_pairs(state.folder, state.products, state.tracks)
        if (found := pair.figures())
    ]
    tracks = [
        {
            "number": number,
            "days": days,
            "burst_ids": burst_ids,
            "fringes": [(pair, found) for pair, found in fringes if pair.track == number],
            "offsets": [item for item in state.offsets.items() if item[0].track == number],
            "figures": _figures(state, burst_ids, {b: pairs[b] for b in burst_ids if pairs[b]}),
        }
        for number, burst_ids, days in state.tables()
    ]
    images = defaultdict(list)
    for key, product in state.products.items():
        if not key.static and (png := product.browse_image) and (state.folder / png).exists():
            images[key.burst_id].append(
                (key.day_name, quote(png.as_posix()), _true_aspect(product))
            )
    page = render_page(
        _TEMPLATE,
        state=state,
        definition=state.definition and _definition_rows(state.definition),
        burst_rows=state.definition and _burst_rows(state.definition),
        definition_name=DEFINITION_NAME,
        tracks=tracks,
        swath_steps=[
            (pair, step)
            for pair, found in fringes
            for step in found["swath_steps"]
            if abs(step["step_rad"]) > LARGE_STEP_RAD
        ],
        images=images,
        pairs=pairs,
        updated=utc_now(),
    )
    publish_text(state.page, page)


def _definition_rows(definition: Definition) -> dict[str, str]:
    """Return a definition's inputs and dates, and its settings that are not the default."""
    defaults = Settings().kept()
    rows = {
        "SAFEs": definition.slc_dir,
        "Orbit files": definition.orbit_dir,
        "First date": definition.first_date,
        "Excluded dates": ", ".join(map(str, sorted(definition.excluded_dates))) or None,
        "Static layers": definition.static_layers,
    }
    always_shown = DEM, DATABASE, TEC_DIR, WEATHER_DIR, CROP, CONVENTION
    kept = definition.settings.kept()
    rows |= {k: v for k, v in kept.items() if k in always_shown or v != defaults.get(k)}
    return {name: _in_words(value) for name, value in rows.items()}


def _burst_rows(definition: Definition) -> list[tuple[str, str, str, str]]:
    """Return each burst's ID, grid and DEM, and the settings in which it differs from the rest."""
    rows, usual = [], definition.settings.kept()
    for name, burst in definition.bursts.items():
        dem = DemIdentity.parse(burst.dem_heights or "")
        kept = burst.settings.kept().items()
        own = [f"{key}: {_in_words(value)}" for key, value in kept if value != usual.get(key)]
        heights = _in_words(dem and dem.digest)
        rows.append((str(name), _in_words(burst.grid), heights, "; ".join(own) or "none"))
    return rows


def _in_words(value: object) -> str:
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _true_aspect(product: StoredProduct) -> float:
    """Return the width over the height, on the ground, of what a browse image in degrees shows."""
    lon_deg, lat_deg = product.grid.outline()
    across_deg = np.ptp(np.unwrap(lon_deg, period=360)) * math.cos(math.radians(lat_deg.mean()))
    return float(across_deg / np.ptp(lat_deg))


def _figures(
    state: StackState, burst_ids: list[BurstId], pairs: Mapping[BurstId, list[StoredPair]]
) -> list[tuple[str, str]]:
    """Return the caption and data URI of each figure of a track."""

    def of_pairs(value: Callable[[PairFigures], float | None]) -> _Series:
        return {
            b: ([_days(p)[1] for p in ps], [value(p.figures) for p in ps])
            for b, ps in pairs.items()
        }

    baselines = {
        burst_id: (
            [_days(stack[0])[0], *(_days(pair)[1] for pair in stack)],
            [0, *accumulate(math.nan if (m := p.figures.baseline_m) is None else m for p in stack)],
        )
        for burst_id, stack in pairs.items()
    }
    figures = {"Ground covered by each burst.": _coverage(state, burst_ids)}
    if pairs:
        days = Axis.of_days(day for its_days, _ in baselines.values() for day in its_days)
        metres = Axis.around("Baseline (m)", (m for _, ms in baselines.values() for m in ms))
        radians = Axis.between("Step (rad)", -math.pi, math.pi)
        figures |= {
            "Perpendicular baseline from each burst's first date.": _chart(days, baselines, metres),
            "Coherence with the date before. Noise alone gives 0.08 to 0.15.": _chart(
                days, of_pairs(lambda pair: pair.coherence), Axis.between("Coherence", 0, 1)
            ),
            "Phase step to the next burst, in the interferogram with the date before.": _chart(
                days, of_pairs(lambda pair: pair.overlap_step_rad), radians, LARGE_STEP_RAD
            ),
        }
    return [(caption, image) for caption, image in figures.items() if image]


def _coverage(state: StackState, burst_ids: list[BurstId]) -> str | None:
    outlines = {
        key.burst_id: product.footprint
        for key, product in state.products.items()
        if key.burst_id in burst_ids
    }
    if not outlines:
        return None
    near_deg = shapely.get_coordinates(shapely.from_wkt(next(iter(outlines.values()))))[0, 0]
    bursts = {b: _rings(shapely.from_wkt(outlines[b]), near_deg) for b in sorted(outlines)}
    area = _users_area(state.definition)
    area_rings = _rings(area, near_deg) if area else []
    chart = _map_around(np.hstack([*area_rings, *chain(*bursts.values())]))
    for place, (burst_id, rings) in enumerate(bursts.items()):
        for lon_deg, lat_deg in rings:
            chart.area(lon_deg, lat_deg, _colour(place))
            chart.line(lon_deg, lat_deg, _colour(place))
        if len(bursts) <= _MOST_LABELS:
            points = np.hstack(rings)
            x, y = (points.min(axis=1) + points.max(axis=1)) / 2
            chart.label(x, y, _short(burst_id))
    for lon_deg, lat_deg in area_rings:
        chart.line(lon_deg, lat_deg, "black", dashed=True)
        if len(lon_deg) == 1:
            chart.dots(lon_deg, lat_deg, "black")
    if area_rings:
        chart.legend("Your area", "black")
    return chart.uri()


def _rings(geometry: shapely.Geometry, near_deg: float) -> list[FloatArray]:
    """Return the outline of each part of a geometry, as [longitude or latitude, point]."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    rings = (shapely.get_coordinates(getattr(part, "exterior", part)).T for part in parts)
    return [np.array([unwrap_longitude(lon_deg, near_deg), lat_deg]) for lon_deg, lat_deg in rings]


def _map_around(points_deg: FloatArray) -> Chart:
    """Return a chart that holds some places, on which the ground has its true shape."""
    lon_deg, lat_deg = (points_deg.min(axis=1) + points_deg.max(axis=1)) / 2
    stretch = ASPECT / math.cos(math.radians(lat_deg))
    north_deg = 0.55 * max(np.ptp(points_deg[0]) / stretch, np.ptp(points_deg[1]))
    east_deg = north_deg * stretch
    return Chart(
        Axis.between("Longitude (\N{DEGREE SIGN})", lon_deg - east_deg, lon_deg + east_deg),
        Axis.between("Latitude (\N{DEGREE SIGN})", lat_deg - north_deg, lat_deg + north_deg),
    )


def _users_area(definition: Definition | None) -> shapely.Geometry | None:
    if definition and definition.area:
        return shapely.from_wkt(definition.area)
    crop = definition.settings.processing.geocoding.bbox if definition else None
    return box_area(*crop) if crop else None


def _chart(days: Axis, series: _Series, y: Axis, band: float = 0.0) -> str | None:
    """Return the URI of a chart of each burst's values, with a band around zero; None if empty."""
    values = {burst_id: np.array(ys, dtype=float) for burst_id, (_, ys) in series.items()}
    if not any(np.isfinite(ys).any() for ys in values.values()):
        return None
    chart = Chart(days, y)
    chart.area([days.low, days.high, days.high, days.low], [-band, -band, band, band], "#aaa")
    for place, (burst_id, (its_days, _)) in enumerate(series.items()):
        if np.isfinite(values[burst_id]).any():
            for draw in chart.line, chart.dots:
                draw(list(map(date.toordinal, its_days)), values[burst_id].tolist(), _colour(place))
            if len(series) <= len(COLOURS):
                chart.legend(_short(burst_id), _colour(place))
    return chart.uri()


def _colour(place: int) -> str:
    return COLOURS[place % len(COLOURS)]


def _days(pair: StoredPair) -> list[date]:
    return [key.day for key in pair.key if key.day]


def _short(burst_id: BurstId) -> str:
    """Return a burst's ID without its track."""
    return f"{burst_id.number:06d}_iw{burst_id.swath}"

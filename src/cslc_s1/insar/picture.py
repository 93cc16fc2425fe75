"""The picture of a pair: its displacement beside its fringes and its coherence, as maps.

Pillow draws it in a tenth of matplotlib's time, and a network has hundreds. Sizes are in pixels.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geometry.ellipsoid import unwrap_longitude
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import from_lon_lat, to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.insar.fringes import FringePicture, fringe_colours, scale_colours
from cslc_s1.insar.pair_folder import PICTURE, PICTURE_NAME, UNWRAPPING, PairFolder
from cslc_s1.insar.rasters import COHERENCE, DISPLACEMENT, PHASE, read_raster
from cslc_s1.insar.results import SOFTWARE
from cslc_s1.records import Record
from cslc_s1.reporting.charts import round_ticks

_NO_DATA, _INK, _FAINT_INK = "#d9dde3", "#1c2430", "#1c243040"
_GREYS = "#000000", "#ffffff"
_RED_TO_BLUE = "#67001f", "#d6604d", "#f7f7f7", "#4393c3", "#053061"  # from ColorBrewer's RdBu
_WIDE = 1.7  # maps of more columns a row than this lie one above the other
_MAP_SIZE, _WIDE_MAP_SIZE = (540, 760), (1100, 650)  # at most
_SCALE_SIZE = 320, 18
_LEFT, _TOP, _BELOW, _HEADING = 100, 36, 124, 48  # the room around a map, and above all of them
_LEAST_WIDTH = 960  # of the picture, for its heading
_LONGEST_SIDE = 900  # cells that are shown, at most
_READ_SIDE = 1024  # cells
_SHARES = np.linspace(0, 1, 33)  # of a side or of a line of longitude or latitude
_SHOWN_QUANTILE = 0.999  # of the displacement's size, which ends its scale


@dataclass(frozen=True, kw_only=True, eq=False)
class _Panel:
    """A map's colours, and the scale that explains them."""

    title: str
    colours: Array  # [row, column, red green blue or opacity]
    unit: str
    limits: tuple[float, float]
    colour_of: Callable[[FloatArray], Array]


@dataclass(frozen=True, eq=False)
class _Line:
    """A line of longitude or latitude on a map, and its labels at the lower or the left edge."""

    points: FloatArray  # [point, x or y]
    label: str
    label_places: list[tuple[float, float]]
    anchor: str  # of the label, as Pillow names it


def update_picture(pair: PairFolder) -> None:
    """Draw a pair's picture, unless it is current."""
    rasters = pair.as_input(PHASE, COHERENCE, DISPLACEMENT)
    wanted = Record(settings=SOFTWARE, inputs={"rasters": rasters})
    if not pair.is_current(PICTURE, wanted, quiet=True):
        with pair.writing(PICTURE, wanted, [PICTURE_NAME]) as drafts:
            _draw(pair, drafts[PICTURE_NAME])


def _draw(pair: PairFolder, path: Path) -> None:
    (grid, panels), about = _panels(pair), pair.description
    rows, columns = grid.shape
    is_wide = columns > _WIDE * rows
    zoom = min(np.divide(_WIDE_MAP_SIZE if is_wide else _MAP_SIZE, (columns, rows)))
    size = np.ceil(zoom * np.array([columns, rows])).astype(int)
    room = np.array([_LEFT + max(size[0], _SCALE_SIZE[0]), _TOP + size[1] + _BELOW])
    step = room * (0, 1) if is_wide else room * (1, 0)
    width, height = room + step * (len(panels) - 1) + (40, _HEADING + 36)
    picture = Image.new("RGB", (max(width, _LEAST_WIDTH), height), "white")
    first = np.array([(picture.width - width + _LEFT + room[0] - size[0]) // 2, _HEADING + _TOP])
    lines, draw = list(_graticule(grid, size)), ImageDraw.Draw(picture)
    for place, panel in enumerate(panels):
        _add_panel(picture, panel, first + place * step, size, lines)
    _add_arrows(picture, first, _flight(grid, about["heading_deg"]))
    heading = (
        f"{pair.days[0]} to {pair.days[1]}: Sentinel-1 track {about['track']}, "
        f"{about['polarization']}, baseline {about['perpendicular_baseline_m']:z.0f} m, "
        f"incidence {about['incidence_deg']:.0f}\N{DEGREE SIGN}"
    )
    _write(draw, (picture.width / 2, 26), heading, 23)
    if reference := about.get(UNWRAPPING, {}).get("reference"):
        lon_deg, lat_deg = reference["lon_deg"], reference["lat_deg"]
        words = f"Reference: {_degrees(lon_deg, 'EW', 4)}, {_degrees(lat_deg, 'NS', 4)}"
        _write(draw, (picture.width / 2, height - 24), words, 19)
        on_map = _on_map(grid, size, np.array([lon_deg]), np.array([lat_deg]))[0]
        for x, y in first + on_map, (picture.width / 2 - 185, height - 21):
            draw.regular_polygon((int(x), int(y), 11), 3, fill=_INK, outline="white")
    picture.save(path, "PNG", compress_level=1)


def _panels(pair: PairFolder) -> tuple[MapGrid, list[_Panel]]:
    """Return the grid of the part that has data, and the panels that show it."""
    grid = pair.grid
    factor = math.ceil(max(grid.shape) / _LONGEST_SIDE)
    picture = FringePicture(grid, factor)
    for window in Window.whole(grid.shape).split((_READ_SIDE, _READ_SIDE)):
        picture.add(window, *pair.read_mosaic(window))
    shown, fringes, coherence = picture.shown()
    panels = [
        _Panel(
            title="Fringes",
            colours=fringes,
            unit=f"rad; a cycle is {50 * pair.description['wavelength_m']:.1f} cm",
            limits=(-math.pi, math.pi),
            colour_of=lambda phase_rad: fringe_colours(phase_rad, np.ones_like(phase_rad)),
        ),
        _scaled_panel("Coherence", coherence, "", (0, 1), _GREYS),
    ]
    if pair.shown_share:
        cells = Window(
            *(factor * edge for edge in (shown.top, shown.bottom, shown.left, shown.right))
        )
        cells &= Window.whole(grid.shape)
        towards_cm = 100 * read_raster(pair.folder / DISPLACEMENT, cells, shape=shown.shape)
        sizes_cm = abs(towards_cm[np.isfinite(towards_cm)])
        most_cm = max(np.quantile(sizes_cm, _SHOWN_QUANTILE) if sizes_cm.size else 0, 0.5)
        unit, limits = "cm towards the satellite", (-most_cm, most_cm)
        panels.insert(0, _scaled_panel("Displacement", towards_cm, unit, limits, _RED_TO_BLUE))
    step_m = factor * grid.x_spacing_m
    return replace(grid, x_spacing_m=step_m, y_spacing_m=step_m).cut(shown), panels


def _scaled_panel(
    title: str, values: FloatArray, unit: str, limits: tuple[float, float], scale: tuple[str, ...]
) -> _Panel:
    colour_of = functools.partial(scale_colours, limits=limits, scale=scale)
    colours = colour_of(values)
    return _Panel(title=title, colours=colours, unit=unit, limits=limits, colour_of=colour_of)


def _add_panel(
    picture: Image.Image, panel: _Panel, corner: Array, size: Array, lines: list[_Line]
) -> None:
    """Draw a map from its upper left corner, with its title above it and its scale below."""
    cells, draw = Image.fromarray(panel.colours), ImageDraw.Draw(picture)
    image = Image.new("RGB", cells.size, _NO_DATA)
    image.paste(cells, mask=cells)
    image = image.resize(tuple(size), Image.Resampling.BOX)
    for line in lines:
        ImageDraw.Draw(image, "RGBA").line(line.points.ravel().tolist(), _FAINT_INK)
        for place in line.label_places:
            _write(draw, corner + place, line.label, 17, line.anchor)
    _paste_framed(picture, image, corner)
    middle = corner[0] + size[0] // 2
    _write(draw, (middle, corner[1] - 20), panel.title, 21)
    _add_scale(picture, panel, middle, corner[1] + size[1] + 44)


def _add_scale(picture: Image.Image, panel: _Panel, middle: int, top: int) -> None:
    (low, high), (width, height), draw = panel.limits, _SCALE_SIZE, ImageDraw.Draw(picture)
    values = np.broadcast_to(np.linspace(low, high, width), (height, width))
    left, bottom = middle - width // 2, top + height
    _paste_framed(picture, Image.fromarray(panel.colour_of(values)), np.array([left, top]))
    ticks, decimals = round_ticks(low, high, 5)
    for tick in ticks:
        x = left + width * (tick - low) / (high - low)
        draw.line([x, bottom, x, bottom + 5], _INK)
        _write(draw, (x, bottom + 17), f"{tick:.{decimals}f}", 17)
    _write(draw, (middle, bottom + 42), panel.unit, 19)


def _paste_framed(picture: Image.Image, image: Image.Image, corner: Array) -> None:
    picture.paste(image, tuple(corner))
    ImageDraw.Draw(picture).rectangle([*corner - 1, *corner + image.size], outline=_INK)


def _graticule(grid: MapGrid, size: Array) -> Iterator[_Line]:
    """Yield the lines of longitude and then those of latitude, at round degrees."""
    box = grid.box
    x_m = box.west_m + _SHARES * (box.east_m - box.west_m)
    y_m = box.north_m - _SHARES * (box.north_m - box.south_m)
    lon_deg, lat_deg = to_lon_lat(grid.epsg, x_m, y_m[:, None])
    lon_deg = unwrap_longitude(lon_deg, lon_deg[0, 0])
    lons_deg, lats_deg = (each.min() + _SHARES * np.ptp(each) for each in (lon_deg, lat_deg))
    levels, decimals = round_ticks(lons_deg[0], lons_deg[-1], max(size[0] // 90, 1))
    for level in levels:
        places = [(share * size[0], size[1] + 18) for share in _crossings(lon_deg[-1], level)]
        points = _on_map(grid, size, np.full_like(lats_deg, level), lats_deg)
        yield _Line(points, _degrees(level, "EW", decimals), places, "mm")
    levels, decimals = round_ticks(lats_deg[0], lats_deg[-1], max(size[1] // 90, 2))
    for level in levels:
        places = [(-8, share * size[1]) for share in _crossings(lat_deg[:, 0], level)]
        points = _on_map(grid, size, lons_deg, np.full_like(lons_deg, level))
        yield _Line(points, _degrees(level, "NS", decimals), places, "rm")


def _on_map(grid: MapGrid, size: Array, lon_deg: FloatArray, lat_deg: FloatArray) -> FloatArray:
    """Return where places lie on a grid's map, as [place, x or y] from its upper left corner."""
    box, (x_m, y_m) = grid.box, from_lon_lat(grid.epsg, lon_deg, lat_deg)
    extent_m = box.east_m - box.west_m, box.north_m - box.south_m
    return np.c_[x_m - box.west_m, box.north_m - y_m] / extent_m * size


def _crossings(degrees: FloatArray, level: float) -> FloatArray:
    """Return the shares of an edge at which the degrees along it pass a level."""
    before = np.flatnonzero(np.diff(degrees > level))
    return (before + (level - degrees[before]) / np.diff(degrees)[before]) / (len(degrees) - 1)


def _degrees(value: float, signs: str, decimals: int) -> str:
    value = float(unwrap_longitude(value))
    return f"{abs(value):.{decimals}f}\N{DEGREE SIGN}{signs[value < 0]}"


def _flight(grid: MapGrid, heading_deg: float) -> FloatArray:
    """Return the direction of flight on the picture, whose y runs down."""
    x_m, y_m = grid.middle_m()
    lon_deg, lat_deg = to_lon_lat(grid.epsg, x_m, y_m)
    north_x_m, north_y_m = from_lon_lat(grid.epsg, lon_deg, lat_deg + 1e-3)
    flight_rad = math.radians(heading_deg) + math.atan2(north_x_m - x_m, north_y_m - y_m)
    return np.array([math.sin(flight_rad), -math.cos(flight_rad)])


def _add_arrows(picture: Image.Image, corner: Array, flight: FloatArray) -> None:
    """Draw the directions of flight and of the radar's look in a map's upper left corner."""
    arrows = {"flight": 54 * flight, "look": 38 * np.array([-flight[1], flight[0]])}
    start = np.array([34, 16]) - 1.6 * np.min([(0, 0), *arrows.values()], axis=0)
    fine = Image.new("RGBA", (3 * 160, 3 * 160))  # reduced afterwards, which smooths the edges
    for colour, width in ("white", 15), (_INK, 6):
        for arrow in arrows.values():
            tip, back = start + arrow, -11 * arrow / np.hypot(*arrow)
            aside = 0.4 * np.array([back[1], -back[0]])
            points = 3 * np.array([start, tip, tip + back + aside, tip, tip + back - aside])
            ImageDraw.Draw(fine).line(points.ravel().tolist(), colour, width, "curve")
    picture.paste(smooth := fine.reduce(3), tuple(corner), smooth)
    for word, arrow in arrows.items():
        beyond = corner + start + arrow + (26, 14) * arrow / np.hypot(*arrow)
        _write(ImageDraw.Draw(picture), beyond, word, 17, halo=2)


def _write(
    draw: ImageDraw.ImageDraw,
    place: Array | tuple[float, float],
    words: str,
    size: int,
    anchor: str = "mm",
    halo: int = 0,
) -> None:
    x, y = round(place[0]), round(place[1])
    draw.text((x, y), words, _INK, _font(size), anchor, stroke_width=halo, stroke_fill="white")


_font = functools.cache(ImageFont.load_default)

"""The picture of a pair: its displacement beside its fringes and its coherence, as maps."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cslc_s1.arrays import FloatArray
from cslc_s1.geometry.ellipsoid import unwrap_longitude
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.geometry.projection import from_lon_lat, to_lon_lat
from cslc_s1.geometry.window import Window
from cslc_s1.insar.fringes import FringePicture, fringe_colours
from cslc_s1.insar.pair_folder import PICTURE, PICTURE_NAME, UNWRAPPING, PairFolder
from cslc_s1.insar.rasters import COHERENCE, DISPLACEMENT, PHASE, read_raster
from cslc_s1.insar.results import SOFTWARE
from cslc_s1.records import Record
from cslc_s1.reporting.plots import drawing

_NO_DATA, _INK = "#d9dde3", "#1c2430"
_LONGEST_SIDE = 900  # pixels of a panel, at most
_READ_SIDE = 1024  # cells
_NODES = 33  # along each side, for the lines of longitude and latitude
_SHOWN_QUANTILE = 0.999  # of the displacement's size, which ends its scale


def update_picture(pair: PairFolder) -> None:
    """Draw a pair's picture, unless it is current."""
    rasters = pair.as_input(PHASE, COHERENCE, DISPLACEMENT)
    wanted = Record(settings=SOFTWARE, inputs={"rasters": rasters})
    if not pair.is_current(PICTURE, wanted, quiet=True):
        with pair.writing(PICTURE, wanted, [PICTURE_NAME]) as drafts:
            _draw(pair, drafts[PICTURE_NAME])


def _layout(shape: tuple[int, int], count: int) -> tuple[FloatArray, FloatArray]:
    """Return the figure's width and height, and the boxes of each panel's map and scale, in inches.

    A box is its left, bottom, width and height. Wide maps lie one above the other.
    """
    rows, columns = shape
    if columns > 1.7 * rows:
        width, height = 7.0, 7.0 * rows / columns
        room = max(height, 1.7)
        middles = [0.7 + room / 2 + (room + 0.4) * k for k in reversed(range(count))]
        boxes = [
            [(0.9, y - height / 2, width, height), (8.05, y - 0.8, 0.13, 1.6)] for y in middles
        ]
        return np.array([9.0, 1.1 + (room + 0.4) * count]), np.array(boxes)
    height = min(3.4 * rows / columns, 5.2)
    width = height * columns / rows
    room = max(width + 0.25, 7.0 / count, 2.7)
    middles = [0.75 + room * (k + 0.5) for k in range(count)]
    boxes = [[(x - width / 2, 1.3, width, height), (x - 1.15, 0.85, 2.3, 0.13)] for x in middles]
    return np.array([0.9 + room * count, height + 2.1]), np.array(boxes)


def _draw(pair: PairFolder, path: Path) -> None:
    grid, panels = _panels(pair)
    size_in, boxes_in = _layout(grid.shape, len(panels))
    extent = grid.box.west_m, grid.box.east_m, grid.box.south_m, grid.box.north_m
    with drawing(*size_in) as figure:
        figure.set_layout_engine("none")
        every_axes = []
        for boxes, (title, label, image, style) in zip(boxes_in, panels, strict=True):
            axes, scale = (figure.add_axes(tuple(box / np.tile(size_in, 2))) for box in boxes)
            drawn = axes.imshow(image, extent=extent, interpolation_stage="rgba", **style)
            is_stacked = boxes[1, 3] > boxes[1, 2]
            way = "vertical" if is_stacked else "horizontal"
            figure.colorbar(drawn, scale, orientation=way).set_label(label, fontsize=9)
            scale.tick_params(labelsize=8)
            axes.set_title(title, fontsize=10, y=1.0)
            axes.set_facecolor(_NO_DATA)
            _add_graticule(axes, grid)
            every_axes.append(axes)
        inner = every_axes[:-1] if is_stacked else every_axes[1:]
        for axes in inner:
            axes.tick_params(labelbottom=not is_stacked, labelleft=is_stacked)
        _add_arrows(every_axes[0], grid, pair.description["heading_deg"])
        if reference := pair.description.get(UNWRAPPING, {}).get("reference"):
            place = reference["lon_deg"], reference["lat_deg"]
            label = f"Reference: {_degrees(place[0], 'EW', 4)}, {_degrees(place[1], 'NS', 4)}"
            marker = {"marker": "^", "ms": 8, "mfc": _INK, "mec": "white", "ls": "", "label": label}
            every_axes[0].plot(
                *from_lon_lat(grid.epsg, *place), scalex=False, scaley=False, **marker
            )
            figure.legend(loc="lower center", fontsize=9)
        about = pair.description
        figure.suptitle(
            f"{pair.days[0]} to {pair.days[1]}: Sentinel-1 track {about['track']}, "
            f"{about['polarization']}, baseline {about['perpendicular_baseline_m']:z.0f} m, "
            f"incidence {about['incidence_deg']:.0f}\N{DEGREE SIGN}",
            fontsize=11,
            y=1 - 0.12 / size_in[1],
        )
        settings = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
        figure.savefig(path, format="png", **settings)  # type: ignore[arg-type]


def _panels(pair: PairFolder) -> tuple[MapGrid, list[tuple[str, str, Any, dict[str, Any]]]]:
    """Return the grid of the part that has data, and each panel's title, label, image and style."""
    from matplotlib.colors import ListedColormap

    grid = pair.grid
    factor = math.ceil(max(grid.shape) / _LONGEST_SIDE)
    picture = FringePicture(grid, factor)
    for window in Window.whole(grid.shape).split((_READ_SIDE, _READ_SIDE)):
        picture.add(window, *pair.read_mosaic(window))
    shown, fringes, coherence = picture.shown()
    cycle = ListedColormap(fringe_colours(np.linspace(-math.pi, math.pi, 256), np.ones(256)) / 255)
    fringe_cm = 50 * pair.description["wavelength_m"]
    panels = [
        (
            "Fringes",
            f"rad; a cycle is {fringe_cm:.1f} cm",
            fringes,
            {"cmap": cycle, "vmin": -math.pi, "vmax": math.pi},
        ),
        ("Coherence", "", coherence, {"cmap": "gray", "vmin": 0, "vmax": 1}),
    ]
    if pair.shown_share:
        cells = Window(
            *(factor * edge for edge in (shown.top, shown.bottom, shown.left, shown.right))
        )
        cells &= Window.whole(grid.shape)
        towards_cm = 100 * read_raster(pair.folder / DISPLACEMENT, cells, shape=shown.shape)
        sizes_cm = abs(towards_cm[np.isfinite(towards_cm)])
        most_cm = max(np.quantile(sizes_cm, _SHOWN_QUANTILE) if sizes_cm.size else 0, 0.5)
        style = {"cmap": "RdBu", "vmin": -most_cm, "vmax": most_cm}
        panels.insert(0, ("Displacement", "cm towards the satellite", towards_cm, style))
    step_m = factor * grid.x_spacing_m
    return replace(grid, x_spacing_m=step_m, y_spacing_m=step_m).cut(shown), panels


def _add_graticule(axes: Any, grid: MapGrid) -> None:
    """Draw lines of longitude and latitude, and label them at the lower and the left edge."""
    from matplotlib.ticker import MaxNLocator

    box = grid.box
    x_m = np.linspace(box.west_m, box.east_m, _NODES)
    y_m = np.linspace(box.south_m, box.north_m, _NODES)
    lon_deg, lat_deg = to_lon_lat(grid.epsg, x_m, y_m[:, None])
    lon_deg = unwrap_longitude(lon_deg, lon_deg[0, 0])
    for axis, degrees, edge, along_m, signs, share in (
        (axes.xaxis, lon_deg, lon_deg[0], x_m, "EW", grid.shape[1] / max(grid.shape)),
        (axes.yaxis, lat_deg, lat_deg[:, 0], y_m, "NS", grid.shape[0] / max(grid.shape)),
    ):
        locator = MaxNLocator(
            4 if share > 0.5 else 2, steps=[1, 2, 5, 10], min_n_ticks=2 if share > 0.25 else 1
        )
        levels = np.array(locator.tick_values(float(degrees.min()), float(degrees.max())), float)
        axes.contour(
            x_m, y_m, degrees, levels, colors=_INK, linewidths=0.3, alpha=0.4, linestyles="-"
        )
        decimals = max(math.ceil(-math.log10(levels[1] - levels[0]) - 1e-6), 0)
        ticks = _crossings(edge, along_m, levels)
        labels = [_degrees(level, signs, decimals) for level in ticks.values()]
        axis.set_ticks(list(ticks), labels, fontsize=8)
    axes.grid(False)
    axes.spines[:].set_visible(True)


def _crossings(degrees: FloatArray, along_m: FloatArray, levels: FloatArray) -> dict[float, float]:
    """Return the levels that the degrees along an edge pass, by where they do so."""
    found = {}
    for level in levels:
        for k in np.flatnonzero(np.diff(degrees > level)):
            share = (level - degrees[k]) / (degrees[k + 1] - degrees[k])
            found[along_m[k] + share * (along_m[k + 1] - along_m[k])] = level
    return found


def _degrees(value: float, signs: str, decimals: int) -> str:
    value = float(unwrap_longitude(value))
    return f"{abs(value):.{decimals}f}\N{DEGREE SIGN}{signs[value < 0]}"


def _add_arrows(axes: Any, grid: MapGrid, heading_deg: float) -> None:
    """Draw the directions of flight and of the radar's look in the upper left corner."""
    from matplotlib.patheffects import withStroke
    from matplotlib.transforms import offset_copy

    x_m, y_m = float(grid.x_centres_m().mean()), float(grid.y_centres_m().mean())
    lon_deg, lat_deg = to_lon_lat(grid.epsg, x_m, y_m)
    north_x_m, north_y_m = from_lon_lat(grid.epsg, lon_deg, lat_deg + 1e-3)
    flight_rad = math.radians(heading_deg) + math.atan2(north_x_m - x_m, north_y_m - y_m)
    flight = np.array([math.sin(flight_rad), math.cos(flight_rad)])
    arrows = {"flight": 26 * flight, "look": 18 * np.array([flight[1], -flight[0]])}  # in points
    ends = 1.7 * np.array([(0, 0), *arrows.values()])
    start = np.array([18 - ends[:, 0].min(), -8 - ends[:, 1].max()])
    corner = offset_copy(axes.transAxes, axes.figure, start[0], start[1], units="points")
    halo = {"path_effects": [withStroke(linewidth=2.5, foreground="white")], "color": _INK}
    for word, arrow in arrows.items():
        on_corner = {"xycoords": corner, "textcoords": "offset points", "annotation_clip": False}
        style = {"arrowstyle": "<|-", "shrinkA": 0, "shrinkB": 0} | halo
        axes.annotate("", (0, 1), arrow, arrowprops=style, **on_corner)
        beyond = arrow * (1 + (7 if word == "flight" else 12) / np.hypot(*arrow))
        axes.annotate(word, (0, 1), beyond, ha="center", va="center", size=8, **halo, **on_corner)

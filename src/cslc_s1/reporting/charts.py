"""Charts of lines and areas, written as SVG for a page to embed.

Every run of a stack or of its interferograms draws these, and matplotlib would add half a second.
"""

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self
from xml.etree import ElementTree

# Okabe and Ito's colours, which colour-blind readers tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")

_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 448, 44, 296  # of the axes, in a picture of 460 by 340
ASPECT = (_RIGHT - _LEFT) / (_BOTTOM - _TOP)
_LEGEND_COLUMNS = 3


def round_ticks(low: float, high: float, most: int) -> tuple[list[float], int]:
    """Return about `most` round numbers between two others, or fewer, and their decimals."""
    decade = math.floor(math.log10((high - low) / most))
    step = next(s * 10.0**decade for s in (1, 2, 5, 10) if s * 10.0**decade * most >= high - low)
    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [count * step for count in counts], max(-math.floor(math.log10(step)), 0)


@dataclass(frozen=True)
class Axis:
    """An axis from `low` to `high`, with the words at each tick."""

    label: str
    low: float
    high: float
    ticks: Mapping[float, str]

    @classmethod
    def between(cls, label: str, low: float, high: float) -> Self:
        """Return an axis of numbers."""
        values, decimals = round_ticks(low, high, 6)
        words = (f"{value:.{decimals}f}".replace("-", "\N{MINUS SIGN}") for value in values)
        return cls(label, low, high, dict(zip(values, words, strict=True)))

    @classmethod
    def around(cls, label: str, values: Iterable[float]) -> Self:
        """Return an axis that holds some numbers, with a margin of at least 1."""
        known = list(filter(math.isfinite, values))
        margin = max((max(known) - min(known)) / 20, 1)
        return cls.between(label, min(known) - margin, max(known) + margin)

    @classmethod
    def of_days(cls, days: Iterable[date]) -> Self:
        """Return an axis of `date.toordinal()`, with up to four of the days as its ticks."""
        numbers = sorted({day.toordinal() for day in days})
        margin = max((numbers[-1] - numbers[0]) / 10, 3)
        low, high, ticks = numbers[0] - margin, numbers[-1] + margin, numbers[:1]
        for number in numbers:
            if number - ticks[-1] >= 0.25 * (high - low):  # the width of a label
                ticks.append(number)
        return cls("", low, high, {tick: str(date.fromordinal(tick)) for tick in ticks})

    def share(self, value: float) -> float:
        """Return where a value lies, from 0 at `low` to 1 at `high`."""
        return (value - self.low) / (self.high - self.low)


class Chart:
    """Two axes, on which lines, areas and words are drawn at the axes' own values."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self.x, self.y, self._legend_entries = x, y, 0
        self._svg = ElementTree.Element(
            "svg",
            xmlns="http://www.w3.org/2000/svg",
            width="920",
            height="680",
            viewBox="0 0 460 340",
            style="font: 13px system-ui, sans-serif; text-anchor: middle",
        )
        for value, words in x.ticks.items():
            self.line([value, value], [y.low, y.high], "#e4e7eb")
            self._text(words, self._place(value, y.low)[0], _BOTTOM + 14)
        for value, words in y.ticks.items():
            self.line([x.low, x.high], [value, value], "#e4e7eb")
            self._text(words, _LEFT - 5, self._place(x.low, value)[1], text_anchor="end")
        self.line([x.low, x.low, x.high], [y.high, y.low, y.low], "#566170")
        self._text(x.label, (_LEFT + _RIGHT) / 2, _BOTTOM + 33)
        self._text(y.label, -(_TOP + _BOTTOM) / 2, 9, transform="rotate(-90)")

    def line(
        self, xs: Sequence[float], ys: Sequence[float], colour: str, *, dashed: bool = False
    ) -> None:
        """Join some points. The line has a gap where one is NaN."""
        style = {"stroke_dasharray": "5 3"} if dashed else {}
        self._add("path", d=self._path(xs, ys), stroke=colour, fill="none", **style)

    def dots(self, xs: Sequence[float], ys: Sequence[float], colour: str) -> None:
        """Mark the points that are not NaN."""
        strokes = "".join(self._path([x, x], [y, y]) for x, y in zip(xs, ys, strict=True))
        self._add("path", d=strokes, stroke=colour, stroke_width=6, stroke_linecap="round")

    def area(self, xs: Sequence[float], ys: Sequence[float], colour: str) -> None:
        """Tint a polygon."""
        self._add("path", d=self._path(xs, ys), fill=colour, fill_opacity=0.22)

    def label(self, x: float, y: float, words: str) -> None:
        """Write small words around a point."""
        self._text(words, *self._place(x, y), font_size=10)

    def legend(self, words: str, colour: str) -> None:
        """Add an entry to the legend above the axes, which has room for nine."""
        row, column = divmod(self._legend_entries, _LEGEND_COLUMNS)
        x, y = _LEFT + (_RIGHT - _LEFT) * column / _LEGEND_COLUMNS, 7 + 13 * row
        self._add("path", d=f"M{x} {y}h12", stroke=colour, stroke_width=3)
        self._text(words, x + 16, y, text_anchor="start", font_size=11)
        self._legend_entries += 1

    def uri(self) -> str:
        """Return the chart as a data URI, for the `src` of an image."""
        content = base64.b64encode(ElementTree.tostring(self._svg))
        return f"data:image/svg+xml;base64,{content.decode()}"

    def _place(self, x: float, y: float) -> tuple[float, float]:
        across, up = self.x.share(x) * (_RIGHT - _LEFT), self.y.share(y) * (_BOTTOM - _TOP)
        return round(_LEFT + across, 1), round(_BOTTOM - up, 1)

    def _path(self, xs: Sequence[float], ys: Sequence[float]) -> str:
        steps, command = [], "M"
        for x, y in map(self._place, xs, ys):
            if math.isfinite(x + y):
                steps.append(f"{command}{x} {y}")
            command = "L" if math.isfinite(x + y) else "M"
        return "".join(steps)

    def _text(self, words: str, x: float, y: float, **style: object) -> None:
        self._add("text", x=x, y=y, dy="0.35em", **style).text = words

    def _add(self, tag: str, **attributes: object) -> ElementTree.Element:
        named = {name.replace("_", "-"): str(value) for name, value in attributes.items()}
        return ElementTree.SubElement(self._svg, tag, named)

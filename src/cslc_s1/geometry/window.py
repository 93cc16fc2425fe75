"""A rectangle of rows and columns."""

import math
from dataclasses import dataclass
from typing import Self

from cslc_s1.arrays import FloatArray


@dataclass(frozen=True, slots=True)
class Window:
    """Rows `top` to `bottom` and columns `left` to `right`, the ends excluded as in a slice."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def whole(cls, shape: tuple[int, int]) -> Self:
        """Return the window of all of an array of this shape."""
        return cls(0, shape[0], 0, shape[1])

    @classmethod
    def covering(cls, rows: FloatArray, columns: FloatArray) -> Self:
        """Return the smallest window that holds every position's cell, found by rounding down."""
        top, last_row = math.floor(rows.min()), math.floor(rows.max())
        left, last_column = math.floor(columns.min()), math.floor(columns.max())
        return cls(top, last_row + 1, left, last_column + 1)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return max(self.bottom - self.top, 0), max(self.right - self.left, 0)

    @property
    def empty(self) -> bool:
        """Whether the window holds no cell."""
        return 0 in self.shape

    @property
    def slices(self) -> tuple[slice, slice]:
        """The slices that take the window from an array."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def __and__(self, other: "Window") -> "Window":
        """Return the overlap of two windows, which may be empty."""
        return Window(
            max(self.top, other.top),
            min(self.bottom, other.bottom),
            max(self.left, other.left),
            min(self.right, other.right),
        )

    def __or__(self, other: "Window") -> "Window":
        """Return the smallest window that holds both."""
        return Window(
            min(self.top, other.top),
            max(self.bottom, other.bottom),
            min(self.left, other.left),
            max(self.right, other.right),
        )

    def grown(self, rows: int, columns: int) -> "Window":
        """Return the window with a margin on every side."""
        return Window(
            self.top - rows, self.bottom + rows, self.left - columns, self.right + columns
        )

    def within(self, outer: "Window") -> "Window":
        """Return the same rectangle, counted from the corner of `outer`."""
        top, left = outer.top, outer.left
        return Window(self.top - top, self.bottom - top, self.left - left, self.right - left)

    def split(self, shape: tuple[int, int]) -> list["Window"]:
        """Return pieces of `shape`, row by row; those on the far edges are cut short."""
        return [
            Window(top, top + shape[0], left, left + shape[1]) & self
            for top in range(self.top, self.bottom, shape[0])
            for left in range(self.left, self.right, shape[1])
        ]

"""Many small windows of a burst, read without ever stepping back in a zip."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cslc_s1.burst import Burst
from cslc_s1.readers.measurement import PixelReader, Pixels
from cslc_s1.window import Window


def read_chips(reader: PixelReader, burst: Burst, windows: Sequence[Window]) -> list[Pixels]:
    """The pixels of each window. They may overlap, and come in any order."""
    if not burst.acquisition.path.is_file():
        return [reader.read(burst, window) for window in windows]
    # A zip only inflates forward, so chips that share lines are cut from one band of those lines.
    chips = [np.empty((*window.shape, 2), np.int16) for window in windows]
    edges = sorted({line for window in windows for line in (window.top, window.bottom)})
    for top, bottom in pairwise(edges):
        crossed = [i for i, window in enumerate(windows) if window.top <= top < window.bottom]
        if not crossed:
            continue
        left, right = min(windows[i].left for i in crossed), max(windows[i].right for i in crossed)
        band = Window(top, bottom, left, right)
        pixels = reader.read(burst, band)
        for i in crossed:
            part = windows[i] & band
            chips[i][part.within(windows[i]).slices] = pixels[part.within(band).slices]
    return chips

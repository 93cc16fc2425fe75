"""The kernel that geocodes a tile: geo2rdr, deramp, interpolate, reramp and flatten.

It works block by block, and deramps only the radar pixels under the block. They then stay in the
CPU's cache, and the burst is held as 16-bit integers alone.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geocoding.carrier import (
    Carrier,
    carrier_cycles,
    carrier_term,
    phasor,
    wrapped_cycles,
    wrapped_rad,
)
from cslc_s1.geocoding.geo2rdr import Geo2RdrModel, RadarFrame, RowScratch, geo2rdr_row, is_valid
from cslc_s1.geocoding.lut import CARRIER_CYCLES
from cslc_s1.geocoding.sinc import FRACTION_BITS, FRACTIONS, LINE_TAPS, SAMPLE_TAPS, Sinc, tap_sum
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import aligned, element, fma, prefetch, store

# The phase corrections are rounded to steps before they are added, so that the steps that a product
# stores undo them exactly. Half a step is 0.0008 rad.
STEPS_A_CYCLE = 4096
NO_STEPS = -(2**15)  # outside the burst

_NOWHERE = 2**31 - 1  # the position of a pixel outside the burst
_LINES_AHEAD = 2
_RUN = 16  # lines of the patch hold a multiple of this many samples


class Source(NamedTuple):
    """A window of the burst in each polarization, and how to turn it into the product's image."""

    pixels: Array  # int16 [polarization, line, real and imaginary part of each sample]
    first_line: int
    first_sample: int
    added_cycles: FloatArray  # [polarization, sample]: a phase to add, such as the antenna's
    carrier: Carrier
    sinc: Sinc
    flattening_cycles_m: float  # 2 / wavelength, or 0


class Layers(NamedTuple):
    """A tile's results; NaN outside the burst."""

    images: Array  # float32 [polarization, row, real and imaginary part of each column]
    carrier_rad: FloatArray
    flattening_rad: FloatArray
    correction_steps: Array  # int16; it has no rows without phase corrections


class Scratch(NamedTuple):
    """One thread's working arrays."""

    row: RowScratch
    positions: FloatArray  # [line, sample or range; column]
    steps: Array  # int32 [line or sample, row, column], in fractions of a pixel
    angles_rad: Array  # [row, column]: all the phases together
    taps: Array  # int32, of one row: what `_place_taps` finds
    sums: Array  # the real and imaginary part of each column
    ramp: FloatArray  # [power of line, sample of the patch]
    ramp_rad: Array  # of one line of the patch
    patch: Array  # the deramped pixels under a block, laid out as `tap_sum` says

    @classmethod
    def allocate(cls, block: tuple[int, int], burst_samples: int, patch_size: int) -> Self:
        """Return working arrays for blocks of one shape."""
        return cls(
            RowScratch.allocate(block[1]),
            np.empty((3, block[1])),
            np.empty((2, *block), np.int32),
            np.empty(block, np.float32),
            np.empty((3, block[1]), np.int32),
            np.zeros(2 * block[1], np.float32),
            np.empty((3, burst_samples)),
            np.empty(burst_samples, np.float32),
            aligned(np.empty(patch_size, np.float32)),
        )


@kernel
def geocode_tile(
    geometry: Geo2RdrModel,
    source: Source,
    scratch: Scratch,
    x_m: FloatArray,
    y_m: FloatArray,
    out: Layers,
) -> int:
    """Geocode a tile into `out`, and return the count of its valid pixels.

    If `scratch.patch` is too small, the result is the size that it needs, negated.
    """
    row, positions, steps, angles_rad, taps, sums, ramp, ramp_rad, patch = scratch
    block_rows, block_columns = angles_rad.shape
    located, valid_count = (positions[0], positions[1], positions[2]), 0
    for top in range(0, len(y_m), block_rows):
        rows = min(block_rows, len(y_m) - top)
        for left in range(0, len(x_m), block_columns):
            columns = min(block_columns, len(x_m) - left)
            for i in range(rows):
                geo2rdr_row(geometry, x_m[left : left + columns], y_m[top + i], row, located)
                valid_count += _store_steps(geometry.frame, positions, steps, i, columns)
                run = top + i, slice(left, left + columns)
                phases = out.carrier_rad[run], out.flattening_rad[run]
                added_cycles = row.cells.found[CARRIER_CYCLES]
                _store_phases(source, located, added_cycles, steps[0, i], phases)
                if len(out.correction_steps):
                    _store_correction(row.cycles, steps[0, i], out.correction_steps[run])
                _sum_phases(phases, out.correction_steps, (top + i, left), angles_rad[i])
            line, lines = _span(steps[0], rows, columns, LINE_TAPS)
            sample, samples = _span(steps[1], rows, columns, SAMPLE_TAPS)
            stride = -(-samples // _RUN) * _RUN
            if 2 * lines * stride > len(patch):
                return -2 * lines * stride
            for polarization in range(len(source.pixels)):
                _deramp(source, polarization, (line, lines, sample, stride), ramp, ramp_rad, patch)
                for i in range(rows):
                    parts = out.images[polarization, top + i, 2 * left : 2 * (left + columns)]
                    _place_taps(steps, i, (line, sample, stride), taps)
                    _interpolate_row(source.sinc, patch, stride, taps, sums[: len(parts)])
                    _reramp_row(sums, angles_rad[i], steps[0, i], parts)
    return valid_count


@inline
def _store_steps(frame: RadarFrame, positions: Array, steps: Array, i: int, columns: int) -> int:
    """Round a row's positions to the sinc's fractions, and return the count of valid ones."""
    count = 0
    for j in range(columns):
        line, sample = positions[0, j], positions[1, j]
        valid = is_valid(frame, line, sample)
        steps[0, i, j] = np.int32(np.rint(line * FRACTIONS) if valid else _NOWHERE)
        steps[1, i, j] = np.int32(np.rint(sample * FRACTIONS) if valid else _NOWHERE)
        count += valid
    return count


@inline
def _store_phases(
    source: Source,
    positions: tuple[FloatArray, FloatArray, FloatArray],
    added_cycles: Array,
    steps: Array,
    out: tuple[FloatArray, FloatArray],
) -> None:
    """Store a row's carrier, at the corrected positions, and flattening, of the geometric range."""
    (lines, samples, ranges_m), (carrier_rad, flattening_rad) = positions, out
    carrier, flattening_cycles_m = source.carrier, source.flattening_cycles_m
    for j in range(len(carrier_rad)):
        cycles = carrier_cycles(carrier, lines[j], samples[j]) + added_cycles[j]
        angle_rad = 2 * np.pi * wrapped_cycles(cycles)
        carrier_rad[j] = np.nan if steps[j] == _NOWHERE else angle_rad
    for j in range(len(flattening_rad)):
        angle_rad = 2 * np.pi * wrapped_cycles(ranges_m[j] * flattening_cycles_m)
        flattening_rad[j] = np.nan if steps[j] == _NOWHERE else angle_rad


@inline
def _store_correction(cycles: Array, steps: Array, out: Array) -> None:
    """Store a row's phase correction, rounded to steps."""
    for j in range(len(out)):
        rounded = np.rint(wrapped_cycles(cycles[j]) * STEPS_A_CYCLE)
        out[j] = np.int16(NO_STEPS if steps[j] == _NOWHERE else rounded)


@inline
def _sum_phases(
    phases: tuple[FloatArray, FloatArray], correction: Array, start: tuple[int, int], out_rad: Array
) -> None:
    """Store the sum of a row's phases. `correction` is the tile's, and may have no rows."""
    carrier_rad, flattening_rad = phases
    first = start[0] * correction.shape[1] + start[1]
    for j in range(len(carrier_rad)):
        cycles = (carrier_rad[j] + flattening_rad[j]) * (0.5 / np.pi)
        if len(correction):
            cycles = fma(float(element(correction, first + j)), 1 / STEPS_A_CYCLE, cycles)
        out_rad[j] = wrapped_rad(cycles)


@inline
def _span(steps: Array, rows: int, columns: int, taps: int) -> tuple[int, int]:
    """Return the first line or sample that a block's taps touch, and how many they touch."""
    low, high = np.int32(_NOWHERE), np.int32(0)
    for i in range(rows):
        for j in range(columns):
            step = steps[i, j]
            low, high = min(low, step), max(high, np.int32(0) if step == _NOWHERE else step)
    count = high // FRACTIONS - low // FRACTIONS + taps
    return int(low // FRACTIONS - (taps // 2 - 1)), 0 if low == _NOWHERE else int(count)


@inline
def _deramp(
    source: Source,
    polarization: int,
    place: tuple[int, int, int, int],
    ramp: FloatArray,
    ramp_rad: Array,
    patch: Array,
) -> None:
    """Fill the patch with deramped pixels (ATBD eq. 26); beyond those at hand, with zeros."""
    first_line, lines, first_sample, stride = place
    pixels = source.pixels[polarization]
    offset = first_sample - source.first_sample
    start, stop = max(offset, 0), min(offset + stride, pixels.shape[1] // 2)
    for j in range(stop - start):
        sample = float(source.first_sample + start + j)
        for power in range(3):
            ramp[power, j] = carrier_term(source.carrier, power, sample)
        ramp[0, j] -= source.added_cycles[polarization, start + j]
    for i in range(lines):
        parts = patch[2 * i * stride : 2 * (i + 1) * stride]
        row = first_line + i - source.first_line
        at_hand = 0 <= row < len(pixels) and start < stop
        if not at_hand or stop - start < stride:
            for j in range(len(parts)):
                parts[j] = 0
        if at_hand:
            for j in range(
                start, stop + _RUN, _RUN
            ):  # lines lie too far apart for the CPU to guess
                prefetch(pixels, (row + _LINES_AHEAD) * pixels.shape[1] + 2 * j)
            line = first_line + i - source.carrier.mid_line
            for j in range(stop - start):
                ramp_rad[j] = wrapped_rad(fma(fma(ramp[2, j], line, ramp[1, j]), line, ramp[0, j]))
            _deramp_line(pixels[row, 2 * start : 2 * stop], ramp_rad, parts[2 * (start - offset) :])


@inline
def _deramp_line(parts: Array, ramp_rad: Array, out: Array) -> None:
    """Remove the carrier from one line."""
    for j in range(len(parts) // 2):
        cosine, sine = phasor(ramp_rad[j])
        a, b = np.float32(element(parts, 2 * j)), np.float32(element(parts, 2 * j + 1))
        out[2 * j], out[2 * j + 1] = fma(a, cosine, b * sine), fma(b, cosine, -a * sine)


@inline
def _place_taps(steps: Array, i: int, place: tuple[int, int, int], out: Array) -> None:
    """Fill `out` with each pixel's first tap in the patch, or -1, and its two fractions.

    This loop vectorises, and so takes much of the counting out of the one that sums the taps.
    """
    first_line, first_sample, stride = place
    origin = stride * (first_line + LINE_TAPS // 2 - 1) + first_sample + SAMPLE_TAPS // 2 - 1
    line_steps, sample_steps = steps[0, i], steps[1, i]
    corners, downs, acrosses = out[0], out[1], out[2]
    for j in range(len(corners)):
        line, sample = line_steps[j], sample_steps[j]
        corner = stride * (line >> FRACTION_BITS) + (sample >> FRACTION_BITS) - origin
        corners[j] = np.int32(-1) if line == _NOWHERE else np.int32(2 * corner)
        downs[j], acrosses[j] = line & (FRACTIONS - 1), sample & (FRACTIONS - 1)


@inline
def _interpolate_row(sinc: Sinc, patch: Array, stride: int, taps: Array, out: Array) -> None:
    """Fill `out` with the sinc's value at each valid pixel of a row."""
    corners, downs, acrosses = taps[0], taps[1], taps[2]
    for j in range(len(out) // 2):
        corner, down, across = corners[j], downs[j], acrosses[j]
        if corner >= 0:
            store(out, 2 * j, tap_sum(sinc, patch, corner, 2 * stride, down, across))


@inline
def _reramp_row(sums: Array, angles_rad: Array, steps: Array, out: Array) -> None:
    """Put the carrier back and flatten (ATBD eq. 27)."""
    missing = np.float32(np.nan)
    for j in range(len(out) // 2):
        a, b = element(sums, 2 * j), element(sums, 2 * j + 1)
        cosine, sine = phasor(angles_rad[j])
        out[2 * j] = missing if steps[j] == _NOWHERE else fma(a, cosine, -b * sine)
        out[2 * j + 1] = missing if steps[j] == _NOWHERE else fma(a, sine, b * cosine)

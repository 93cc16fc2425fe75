"""The kernel that geocodes a tile: geo2rdr, deramp, interpolate, reramp and flatten.

It works block by block, and deramps only the radar pixels under the block. They then stay in the
CPU's cache, and the burst is held as 16-bit integers alone.
"""

from typing import NamedTuple, Self

import numpy as np

from cslc_s1.arrays import Array, FloatArray
from cslc_s1.geocoding.carrier import Carrier, carrier_cycles, carrier_term, phasor, wrapped_cycles
from cslc_s1.geocoding.geo2rdr import Geo2RdrModel, RadarFrame, RowScratch, geo2rdr_row, is_valid
from cslc_s1.geocoding.sinc import FRACTION_BITS, FRACTIONS, LINE_TAPS, SAMPLE_TAPS, Sinc, tap_sum
from cslc_s1.jit import inline, kernel
from cslc_s1.jit.vectors import fma

# The phase corrections are rounded to steps before they are added, so that the steps that a product
# stores undo them exactly. Half a step is 0.0008 rad.
STEPS_A_CYCLE = 4096
NO_STEPS = -(2**15)  # outside the burst

_NOWHERE = 2**31 - 1  # the position of a pixel outside the burst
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
    phasors: Array  # [cosine or sine, row, column]: all the phases together
    sums: Array  # [real or imaginary, column]
    ramp: FloatArray  # [power of line, sample of the patch]
    patch: Array  # the deramped pixels under a block, laid out as `tap_sum` says

    @classmethod
    def allocate(cls, block: tuple[int, int], burst_samples: int, patch_size: int) -> Self:
        """Return working arrays for blocks of one shape."""
        return cls(
            RowScratch.allocate(block[1]),
            np.empty((3, block[1])),
            np.empty((2, *block), np.int32),
            np.empty((2, *block), np.float32),
            np.empty((2, block[1]), np.float32),
            np.empty((3, burst_samples + SAMPLE_TAPS + _RUN)),
            np.empty(patch_size, np.float32),
        )


@kernel
def geocode_tile(
    geometry: Geo2RdrModel,
    source: Source,
    x_m: FloatArray,
    y_m: FloatArray,
    scratch: Scratch,
    out: Layers,
) -> int:
    """Geocode a tile into `out`, and return the count of its valid pixels.

    If `scratch.patch` is too small, the result is the size that it needs, negated.
    """
    _, block_rows, block_columns = scratch.steps.shape
    valid_count = 0
    for block_row in range(-(-len(y_m) // block_rows)):
        top = block_row * block_rows
        rows = min(block_rows, len(y_m) - top)
        for block_column in range(-(-len(x_m) // block_columns)):
            left = block_column * block_columns
            columns = min(block_columns, len(x_m) - left)
            for i in range(rows):
                positions = scratch.positions[0], scratch.positions[1], scratch.positions[2]
                geo2rdr_row(
                    geometry, x_m[left : left + columns], y_m[top + i], scratch.row, positions
                )
                valid_count += _store_steps(geometry.frame, scratch, i, columns)
                _store_phases(source, scratch, i, columns, out, (top + i, left))
            line, lines = _span(scratch.steps[0], rows, columns, LINE_TAPS)
            sample, samples = _span(scratch.steps[1], rows, columns, SAMPLE_TAPS)
            stride = -(-samples // _RUN) * _RUN
            if 2 * lines * stride > len(scratch.patch):
                return -2 * lines * stride
            for polarization in range(len(source.pixels)):
                _deramp(source, polarization, (line, lines, sample, stride), scratch)
                for i in range(rows):
                    _interpolate_row(source.sinc, scratch, i, columns, (line, sample, stride))
                    _reramp_row(scratch, i, columns, out.images[polarization, top + i, 2 * left :])
    return valid_count


@inline
def _store_steps(frame: RadarFrame, scratch: Scratch, i: int, columns: int) -> int:
    """Round a row's positions to the sinc's fractions, and return the count of valid ones."""
    lines, samples = scratch.positions[0], scratch.positions[1]
    line_steps, sample_steps = scratch.steps[0, i], scratch.steps[1, i]
    count = 0
    for j in range(columns):
        line, sample = lines[j], samples[j]
        valid = is_valid(frame, line, sample)
        line_steps[j] = np.int32(np.rint(line * FRACTIONS) if valid else _NOWHERE)
        sample_steps[j] = np.int32(np.rint(sample * FRACTIONS) if valid else _NOWHERE)
        count += valid
    return count


@inline
def _store_phases(
    source: Source, scratch: Scratch, i: int, columns: int, out: Layers, start: tuple[int, int]
) -> None:
    """Store a row's phases, and the phasor of their sum.

    The carrier is that of the corrected position, and the flattening that of the geometric range.
    """
    lines, samples, ranges_m = scratch.positions[0], scratch.positions[1], scratch.positions[2]
    steps, cosines, sines = scratch.steps[0, i], scratch.phasors[0, i], scratch.phasors[1, i]
    carrier_rad = out.carrier_rad[start[0], start[1] :]
    flattening_rad = out.flattening_rad[start[0], start[1] :]
    for j in range(columns):
        carrier = 2 * np.pi * wrapped_cycles(carrier_cycles(source.carrier, lines[j], samples[j]))
        carrier_rad[j] = np.nan if steps[j] == _NOWHERE else carrier
    for j in range(columns):
        flattening = 2 * np.pi * wrapped_cycles(ranges_m[j] * source.flattening_cycles_m)
        flattening_rad[j] = np.nan if steps[j] == _NOWHERE else flattening
    if not len(out.correction_steps):
        for j in range(columns):
            cosines[j], sines[j] = phasor((carrier_rad[j] + flattening_rad[j]) * (0.5 / np.pi))
        return
    cycles, correction = scratch.row.cycles, out.correction_steps[start[0], start[1] :]
    for j in range(columns):
        rounded = np.rint(wrapped_cycles(cycles[j]) * STEPS_A_CYCLE)
        correction[j] = np.int16(NO_STEPS if steps[j] == _NOWHERE else rounded)
    for j in range(columns):
        held = (carrier_rad[j] + flattening_rad[j]) * (0.5 / np.pi)
        cosines[j], sines[j] = phasor(fma(float(correction[j]), 1 / STEPS_A_CYCLE, held))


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
    source: Source, polarization: int, patch: tuple[int, int, int, int], scratch: Scratch
) -> None:
    """Fill the patch with deramped pixels (ATBD eq. 26); beyond those at hand, with zeros."""
    first_line, lines, first_sample, stride = patch
    pixels, ramp = source.pixels[polarization], scratch.ramp
    offset = first_sample - source.first_sample
    start, stop = max(offset, 0), min(offset + stride, pixels.shape[1] // 2)
    for j in range(stop - start):
        sample = float(source.first_sample + start + j)
        for power in range(3):
            ramp[power, j] = carrier_term(source.carrier, power, sample)
        ramp[0, j] -= source.added_cycles[polarization, start + j]
    for i in range(lines):
        planes = scratch.patch[2 * i * stride : 2 * (i + 1) * stride]
        row = first_line + i - source.first_line
        at_hand = 0 <= row < len(pixels) and start < stop
        if not at_hand or stop - start < stride:
            for j in range(len(planes)):
                planes[j] = 0
        if at_hand:
            real, imaginary = planes[start - offset :], planes[stride + start - offset :]
            from_middle = first_line + i - source.carrier.mid_line
            _deramp_line(pixels[row, 2 * start : 2 * stop], ramp, from_middle, real, imaginary)


@inline
def _deramp_line(
    parts: Array, ramp: FloatArray, line: float, real: Array, imaginary: Array
) -> None:
    """Remove the carrier from one line, and part it into real and imaginary runs."""
    for j in range(len(parts) // 2):
        cosine, sine = phasor(fma(fma(ramp[2, j], line, ramp[1, j]), line, ramp[0, j]))
        a, b = np.float32(parts[2 * j]), np.float32(parts[2 * j + 1])
        real[j], imaginary[j] = fma(a, cosine, b * sine), fma(b, cosine, -a * sine)


@inline
def _interpolate_row(
    sinc: Sinc, scratch: Scratch, i: int, columns: int, patch: tuple[int, int, int]
) -> None:
    """Fill `scratch.sums` with the sinc's value at each valid pixel of a row."""
    first_line, first_sample, stride = patch
    origin = 2 * stride * (first_line + LINE_TAPS // 2 - 1) + first_sample + SAMPLE_TAPS // 2 - 1
    line_steps, sample_steps, sums = scratch.steps[0, i], scratch.steps[1, i], scratch.sums
    for j in range(columns):
        line, sample = line_steps[j], sample_steps[j]
        if line != _NOWHERE:
            corner = 2 * stride * (line >> FRACTION_BITS) + (sample >> FRACTION_BITS) - origin
            line_step, sample_step = line & (FRACTIONS - 1), sample & (FRACTIONS - 1)
            sums[0, j], sums[1, j] = tap_sum(
                sinc, scratch.patch, corner, stride, line_step, sample_step
            )


@inline
def _reramp_row(scratch: Scratch, i: int, columns: int, parts: Array) -> None:
    """Put the carrier back and flatten (ATBD eq. 27)."""
    steps, cosines, sines = scratch.steps[0, i], scratch.phasors[0, i], scratch.phasors[1, i]
    missing = np.float32(np.nan)
    for j in range(columns):
        a, b, cosine, sine = scratch.sums[0, j], scratch.sums[1, j], cosines[j], sines[j]
        parts[2 * j] = missing if steps[j] == _NOWHERE else fma(a, cosine, -b * sine)
        parts[2 * j + 1] = missing if steps[j] == _NOWHERE else fma(a, sine, b * cosine)

"""Undoes changes in the instrument delay that a processor subtracts (protocol 2.2 e and 2.5.4)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from cslc_s1.constants import SPEED_OF_LIGHT_M_S
from cslc_s1.reporting.statistics import grouped
from cslc_s1.survey.result import Result


def with_one_instrument_delay(
    results: Sequence[Result], warn: Callable[[str], None]
) -> list[Result]:
    """Return results whose ranges are as if each product had the delay of the latest pass.

    A provider's recalibration would otherwise be a step in the range errors. Only products of one
    sensor and instrument setting are compared, since the true delay may differ between those.
    """
    delays = {r: delay for r in results if (delay := r.look.radar.instrument_delay)}
    undone_s: dict[Result, float] = {}
    for (sensor, setting), own in grouped(
        delays, lambda result: (result.look.origin.sensor, delays[result].setting)
    ).items():
        latest_s = delays[max(own, key=lambda result: result.look.when)].delay_s
        undone_s |= {result: delays[result].delay_s - latest_s for result in own}
        if others := sorted({delays[result].delay_s for result in own} - {latest_s}):
            warn(
                f"{sensor} ({setting}): the processor subtracted an instrument delay of "
                f"{', '.join(f'{delay_s * 1e9:.3f}' for delay_s in others)} ns from some products. "
                f"That was undone: errors and constants refer to the latest pass's "
                f"{latest_s * 1e9:.3f} ns."
            )
    return [
        replace(
            r, measured_range_m=r.measured_range_m + undone_s.get(r, 0) * SPEED_OF_LIGHT_M_S / 2
        )
        for r in results
    ]

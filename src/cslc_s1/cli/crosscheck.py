"""`cslc_s1 crosscheck RUNCONFIG`: tests us against s1reader and isce3 on a user's own data."""

import argparse
import json
import logging
import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from cslc_s1.cli.console import EXIT_REQUIREMENT_MISSED, EXIT_SOME_FAILED, progress_bar
from cslc_s1.cli.operation import add_set_argument
from cslc_s1.cli.run import add_burst_argument, add_runconfig_argument, config_of
from cslc_s1.version import __version__

if TYPE_CHECKING:
    from cslc_s1.crosscheck.run import BurstCrosscheck, Crosscheck

FORMAT_VERSION = 1
_MOST_WINDOWS = 5

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_runconfig_argument(parser)
    add_burst_argument(parser)
    add_set_argument(parser)
    parser.add_argument("--json", action="store_true", help="print all figures, window by window")


def run(arguments: argparse.Namespace) -> int:
    """Print each burst's comparison, and return 0 only if every burst agrees."""
    config = config_of(arguments)
    from cslc_s1.crosscheck.run import crosscheck

    with progress_bar() as progress:
        result = crosscheck(config, progress)
    print(json.dumps(_document(result), indent=2) if arguments.json else "\n".join(_lines(result)))
    for label, error in result.failures.items():
        _log.error("%s was not compared: %s", label, error)
    if any(burst.verdict != "agrees" for burst in result.bursts):
        return EXIT_REQUIREMENT_MISSED
    return EXIT_SOME_FAILED if result.failures else 0


def _document(result: "Crosscheck") -> dict[str, Any]:
    from cslc_s1.reporting.tables import plain

    document = {"format_version": FORMAT_VERSION, **plain(result)}
    document["versions"]["cslc_s1"] = __version__
    for entry, burst in zip(document["bursts"], result.bursts, strict=True):
        entry["verdict"] = burst.verdict
    return document


def _lines(result: "Crosscheck") -> Iterator[str]:
    from cslc_s1.crosscheck.windows import LARGEST_PHASE_RAD, LARGEST_POWER_DB, LEAST_COHERENCE

    libraries = " and ".join(f"{name} {version}" for name, version in result.versions.items())
    yield f"cslc-s1 {__version__} against {libraries}, with the shifts of `{result.convention}`."
    yield (
        f"Limits in each window: coherence {LEAST_COHERENCE}, phase {LARGEST_PHASE_RAD} rad, "
        f"power {LARGEST_POWER_DB} dB."
    )
    for burst in result.bursts:
        yield f"\n{burst.burst} {burst.polarization}: {burst.verdict}"
        yield from (f"  {line}" for line in (*_reader_lines(burst), *_image_lines(burst)))
    counts = Counter(burst.verdict for burst in result.bursts)
    yield (
        f"\nAgree: {counts['agrees']}. Differ: {counts['differs']}. "
        f"Not compared: {counts['not compared'] + len(result.failures)}."
    )


def _reader_lines(burst: "BurstCrosscheck") -> Iterator[str]:
    if not burst.metadata_values:
        return
    yield f"metadata: {len(burst.metadata)} of {burst.metadata_values} values differ"
    for each in burst.metadata:
        excuse = f" (not counted: {each.excuse})" if each.excuse else ""
        yield f"  {each.name}: ours {each.ours}, s1reader's {each.s1reader}{excuse}"
    yield f"radar pixels: {burst.unequal_radar_pixels:,} of {burst.radar_pixels:,} differ"


def _image_lines(burst: "BurstCrosscheck") -> Iterator[str]:
    if burst.obstacle:
        yield f"image: {burst.obstacle}."
    if measured := [w for w in burst.windows if w.measured and math.isfinite(w.coherence)]:
        yield (
            f"image, worst of {len(measured)} windows: "
            f"coherence {min(w.coherence for w in measured):.4f}, "
            f"phase {max((w.phase_rad for w in measured), key=abs):+.4f} rad, "
            f"power {max((w.power_db for w in measured), key=abs):+.2f} dB"
        )
    missed = [window for window in burst.windows if not window.agrees]
    for w in missed[:_MOST_WINDOWS]:
        yield (
            f"  at {w.x_m:.0f} E, {w.y_m:.0f} N: coherence {w.coherence:.4f}, phase "
            f"{w.phase_rad:+.4f} rad, power {w.power_db:+.2f} dB; {w.pixels:,} pixels in both, "
            f"{w.only_ours:,} only in ours, {w.only_isce3:,} only in isce3's"
        )
    if len(missed) > _MOST_WINDOWS:
        yield f"  and in {len(missed) - _MOST_WINDOWS} more windows; --json lists them"

"""Whether spectral diversity has tied two products' dates together, as the products record it."""

from datetime import date
from pathlib import Path

from cslc_s1.config.model import EsdOffset
from cslc_s1.product.read import describe, open_hdf5
from cslc_s1.product.record import recorded_runconfig


def why_untied(first: Path, second: Path) -> str:
    """Return why spectral diversity has left a timing error between two products, in sentences.

    The text is empty if their offsets are to one reference date, or if they were made without it.
    """
    offsets: dict[date, EsdOffset] = {}
    for path in first, second:
        with open_hdf5(path) as file:
            config, day = recorded_runconfig(file), describe(file).start.date()
        if not (config and config.processing.correction_luts.esd):
            return ""
        offsets[day] = config.processing.correction_luts.esd_offset
    references = {offset.reference_date for offset in offsets.values() if offset.is_measured}
    # A date may have become the reference after its products were made.
    causes = [
        f"{day:%Y%m%d} has no timing offset. {offset.unmeasured or ''}".rstrip()
        for day, offset in offsets.items()
        if not offset.is_measured and day not in references
    ]
    if causes or len(references) < 2:
        return " ".join(causes)
    return (
        "The two dates' timing offsets are to different reference dates, since the overlaps "
        "between their groups are incoherent or disagree, as across a season or an earthquake."
    )

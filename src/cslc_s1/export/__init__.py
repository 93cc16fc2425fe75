"""Hand-offs to the programs that make time series: MintPy and dolphin."""

from collections.abc import Collection

from cslc_s1.errors import ConfigError

RECORD_NAME = "export.json"
LEAST_DATES = 3  # of a time series


def choose_track(tracks: Collection[int], wanted: int | None, place: object) -> int:
    """Return the wanted track, or else the only one."""
    names = ", ".join(map(str, sorted(tracks)))
    if wanted is None and len(tracks) > 1:
        raise ConfigError(f"A time series has one track, and {place} holds {names}. Give --track.")
    if wanted is not None and wanted not in tracks:
        raise ConfigError(f"{place} holds no track {wanted}. Choose --track from {names}.")
    return wanted or min(tracks)

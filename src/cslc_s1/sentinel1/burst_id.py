"""The name of a burst's place on the ground, which is the same on every pass."""

import re
from dataclasses import dataclass
from typing import Self

_PATTERN = re.compile(r"t(\d{3})[_-](\d{6})[_-]iw([123])", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True, slots=True, order=True)
class BurstId:
    """Track, ESA's burst number and swath; written `t064_135523_iw2`."""

    track: int
    number: int
    swath: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse an ID written as `t064_135523_iw2`, or as the archive's `T064-135523-IW2`."""
        match = _PATTERN.fullmatch(text.strip())
        if not match:
            raise ValueError(f"{text!r} is not a burst ID; write it like t064_135523_iw2")
        return cls(*map(int, match.groups()))

    @classmethod
    def find(cls, text: str) -> Self | None:
        """Return the first ID in a longer text, such as a file name, or None."""
        match = _PATTERN.search(text)
        return cls(*map(int, match.groups())) if match else None

    def __str__(self) -> str:
        return f"t{self.track:03d}_{self.number:06d}_iw{self.swath}"

    @property
    def archive_name(self) -> str:
        """The ID as the archive's file names spell it: `T064-135523-IW2`."""
        return str(self).upper().replace("_", "-")

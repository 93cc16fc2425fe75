"""What lies in the input folders, as far as names, sizes and times tell."""

import logging
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from cslc_s1.ancillary.ionex import (
    ionex_day,
)
from cslc_s1.errors import InputError
from cslc_s1.io.files import walk
from cslc_s1.sentinel1.archive import MANIFEST
from cslc_s1.sentinel1.orbit_files import is_orbit_file
from cslc_s1.stack.request import StackRequest, digest

Stamps = Mapping[Path, str]

_OTHER_PRODUCT = re.compile(r"S1[A-Z]_(?!IW_SLC_)\w\w_[A-Z]{3}[A-Z_]_\d")

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Listing:
    """Each input with its stamp, which changes when the input is written to."""

    safes: Stamps
    orbits: Stamps
    ionex: Stamps

    @classmethod
    def of(cls, request: StackRequest) -> Self:
        def stamped(folder: Path, wanted: Callable[[Path], object]) -> Stamps:
            if not (folder.is_dir() and os.access(folder, os.R_OK)):
                raise InputError(f"{folder} is not a folder that can be read. Check its path.")
            return {
                path: stamp(path) for path in sorted(walk(folder, _is_safe_folder)) if wanted(path)
            }

        return cls(
            safes=stamped(request.slc_dir, _is_safe),
            orbits=stamped(request.orbit_dir, is_orbit_file),
            ionex=stamped(request.tec_dir, lambda path: ionex_day(path.name))
            if request.tec_dir
            else {},
        )

    def unchanged_since(self, earlier: "Listing") -> "Listing":
        """Without what is new or still being copied."""

        def same(now: Stamps, before: Stamps) -> Stamps:
            return {path: mark for path, mark in now.items() if before.get(path) == mark}

        return Listing(
            safes=same(self.safes, earlier.safes),
            orbits=same(self.orbits, earlier.orbits),
            ionex=same(self.ionex, earlier.ionex),
        )


def stamp(path: Path) -> str:
    """From the size and time of a file, or of each file in a folder; empty if it is absent."""
    try:
        if not path.is_dir():
            status = path.stat()
            return f"{status.st_size}:{status.st_mtime_ns}"
    except OSError:
        return ""
    return digest(sorted((file.name, stamp(file)) for file in walk(path)))


def _is_safe_folder(path: Path) -> bool:
    """Return whether a folder is a SAFE, by its name or else by its manifest."""
    # Path's own `exists` raises where access is denied.
    return path.name.upper().endswith(".SAFE") or os.path.exists(path / MANIFEST)  # noqa: PTH110


def _is_safe(path: Path) -> bool:
    if "_OPER_AUX_" in path.name or not (path.suffix.lower() == ".zip" or _is_safe_folder(path)):
        return False
    if other := _OTHER_PRODUCT.match(path.name):
        _log.warning("%s is left out: by its name it is no IW SLC product.", path)
    return not other

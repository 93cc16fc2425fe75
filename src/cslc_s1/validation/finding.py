"""The CSLCs among the files and folders that a user names."""

import os
from collections.abc import Sequence
from pathlib import Path

from cslc_s1.errors import InputError
from cslc_s1.product.opening import ProductInfo, describe_product


def find_cslcs(paths: Sequence[Path]) -> tuple[list[ProductInfo], dict[str, str]]:
    """Each once, by burst and time; and why any `.h5` file in a folder could not be read.

    A file that is named itself must be readable. Static layers are passed over.
    """
    found: dict[Path, ProductInfo] = {}
    unreadable: dict[str, str] = {}
    for path in paths:
        for file in _hdf5_files(path) if path.is_dir() else [path]:
            try:
                found.setdefault(file.resolve(), describe_product(file))
            except InputError as error:
                if file == path:
                    raise
                unreadable[str(file)] = str(error)
    cslcs = [info for info in found.values() if info.polarizations]
    if not cslcs:
        cause = next(iter(unreadable.values()), "Give products with an image, not static layers.")
        named = ", ".join(map(str, paths[:3])) + (" and the rest" if paths[3:] else "")
        raise InputError(
            f"No CSLC was found in {named}. "
            + (cause if found or unreadable else "Give .h5 files, or a folder that holds some.")
        )
    return sorted(cslcs, key=lambda info: (info.burst_id, info.start, info.made)), unreadable


def _hdf5_files(folder: Path) -> list[Path]:
    """At any depth, through links, and past hidden files and folders."""
    files, entered = [], set()
    for at, folders, names in os.walk(folder, followlinks=True):
        if (real := Path(at).resolve()) in entered:
            folders.clear()
            continue
        entered.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        files += [Path(at, name) for name in sorted(names) if name[0] != "." and name[-3:] == ".h5"]
    return files

"""Finds the products among the files and folders that a user names, ours or OPERA's."""

import functools
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from cslc_s1.burst_db.passes import Tracks
from cslc_s1.errors import ConfigError, InputError
from cslc_s1.io.files import walk
from cslc_s1.io.yaml_document import parse_yaml
from cslc_s1.product.names import DEFINITION_NAME, naming_of
from cslc_s1.product.read import ProductInfo, describe_product
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.wording import listed

_LARGEST_DEFINITION_BYTES = 1 << 27  # a burst takes about 2 kB
DEFINITION_REMEDY = "Mend it, or delete it: the next run then derives it from the products."

_log = logging.getLogger(__name__)


@dataclass
class FoundProducts:
    """Products by burst and time, and what was passed over."""

    products: list[ProductInfo] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)  # the cause, by path
    other_bursts: set[BurstId] = field(default_factory=set)  # than the one that was asked for


def find_products(paths: Sequence[Path], burst_id: BurstId | None = None) -> FoundProducts:
    """Return the products among paths, or those of one burst.

    A file that is named itself is always taken, and must be readable. In folders, users' copies of
    products are passed over, and so are the dates that a stack excludes.
    """
    result, named, below = FoundProducts(), {}, dict[Path, ProductInfo]()
    for path in paths:
        if not path.is_dir():
            named[path.resolve()] = describe_product(path)
            continue
        for file in (file for file in walk(path) if file.suffix == ".h5"):
            if burst_id and (other := BurstId.find(file.name)) and other != burst_id:
                result.other_bursts.add(other)  # a stack may have thousands, which stay unopened
                continue
            try:
                below.setdefault(file.resolve(), describe_product(file))
            except InputError as error:
                result.unreadable[str(file)] = str(error)
    taken = _in_use([info for path, info in below.items() if path not in named])
    for info in sorted([*named.values(), *taken], key=lambda p: (p.burst_id, p.start, p.made)):
        if burst_id in (None, info.burst_id):
            result.products.append(info)
        else:
            result.other_bursts.add(info.burst_id)
    return result


def find_cslcs(paths: Sequence[Path]) -> tuple[list[ProductInfo], dict[str, str]]:
    """Return the CSLCs among paths, and why any `.h5` file was unreadable. Refuse to find none."""
    found = find_products(paths)
    return require_cslcs(found, paths), found.unreadable


def require_cslcs(found: FoundProducts, paths: Sequence[Path]) -> list[ProductInfo]:
    """Return the CSLCs among the products that were found at some paths. Refuse to find none."""
    if cslcs := [info for info in found.products if info.polarizations]:
        return cslcs
    cause = "Give .h5 files, or a folder that holds some."
    if found.products:
        cause = "Give products with an image, not static layers."
    raise InputError(
        f"No CSLC was found in {listed(paths)}. {next(iter(found.unreadable.values()), cause)}"
    )


def read_definition_file(folder: Path) -> Any:
    """Return the unchecked content of a stack's definition, or None if the folder has none."""
    path = folder / DEFINITION_NAME
    try:
        return parse_yaml(path.read_bytes(), str(path), _LARGEST_DEFINITION_BYTES) or {}
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its access.") from error
    except ConfigError as error:
        raise InputError(
            f"The stack's definition is damaged. {error} {DEFINITION_REMEDY}"
        ) from error


def _in_use(products: list[ProductInfo]) -> list[ProductInfo]:
    """Return products without the copies among them, and without those of excluded dates."""
    exclusion_of, rivals = functools.cache(_exclusion), defaultdict(list)
    copies, excluded = [], set()
    for info in products:
        is_excluded = exclusion_of(Path(os.path.abspath(info.path)).parent.parent.parent)  # noqa: PTH100
        if is_excluded and is_excluded(info):
            excluded.add(info.start.date())
        elif is_excluded and info.is_ours and not naming_of(info.path.name, info.product_version):
            copies.append(info.path)  # in a stack, even where the product itself has gone
        else:
            rivals[info.burst_id, None if info.is_static else info.start.date()].append(info)
    taken = []
    for group in rivals.values():
        originals = [info for info in group if info.has_own_name] or group
        taken += originals
        copies += [info.path for info in group if info not in originals]
    if copies:
        _log.info("Passed over, as copies of products: %s.", listed(copies))
    if excluded:
        _log.info("Passed over, as the stack excludes them: %s.", listed(sorted(excluded)))
    return taken


def _exclusion(folder: Path) -> Callable[[ProductInfo], bool] | None:
    """Return the test of whether a stack excludes a product, or None if the folder is no stack."""
    if (document := read_definition_file(folder)) is None:
        return None
    try:
        days = set(map(date.fromisoformat, document["excluded_dates"] or ()))
        burst_ids = set(map(BurstId.parse, document["bursts"]))
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{folder / DEFINITION_NAME} is damaged, so the excluded dates are not known. "
            f"{DEFINITION_REMEDY}"
        ) from error
    tracks = Tracks(burst_ids)

    def is_excluded(info: ProductInfo) -> bool:
        known = tracks if info.burst_id in burst_ids else Tracks([*burst_ids, info.burst_id])
        return not info.is_static and known.pass_of(info.burst_id, info.start).is_on(days)

    return is_excluded

"""Traits: the settings that the dates of a burst must share, and the products that do not."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from cslc_s1.config.model import FILE, scope_of
from cslc_s1.product.foreign_dem import UNPROVEN, shares_dem
from cslc_s1.product.record import FLATTEN, read_record
from cslc_s1.records import DEM_FILE, DEM_HEIGHTS, Difference, differences
from cslc_s1.wording import listed

Traits = dict[str, Any]  # in JSON's types
Label = TypeVar("Label")


def traits_of(settings: Mapping[str, Any]) -> Traits:
    """Return the traits among a product's settings."""
    return {name: value for name, value in settings.items() if FILE not in scope_of(name)}


def read_traits(path: Path) -> Traits:
    """Open a product, and return its traits."""
    return traits_of(read_record(path).settings)


def read_traits_together(paths: Sequence[Path]) -> list[Traits]:
    """Return the traits of some products of one burst.

    Beside one of ours, another program's has our heights only if its flattening phase shows that.
    """
    traits = list(map(read_traits, paths))
    ours = next((path for path, each in zip(paths, traits, strict=True) if DEM_FILE in each), None)
    if ours and not all(DEM_FILE in each for each in traits):
        own = traits[paths.index(ours)]
        name = DEM_HEIGHTS if DEM_HEIGHTS in own else DEM_FILE
        for path, each in zip(paths, traits, strict=True):
            if DEM_FILE not in each:
                each[name] = own[name] if shares_dem(path, ours) else UNPROVEN
    return traits


def usual_traits(products: Mapping[Label, Traits]) -> Label:
    """Return the label of the first of the most images that are alike, or of static layers."""
    images = {label: t for label, t in products.items() if FLATTEN in t}
    groups: list[list[Label]] = []
    for label, traits in (images or products).items():
        group = next((g for g in groups if not differences(products[g[0]], traits)), None)
        if group is None:
            groups.append([label])
        else:
            group.append(label)
    return max(groups, key=len)[0]


def mixes(products: Mapping[Label, Traits]) -> Iterator[tuple[list[Label], str]]:
    """Yield the labels of the products that differ from most in a trait, and a sentence on it."""
    if not products:
        return
    usual = usual_traits(products)
    found: dict[tuple[str, str], tuple[Difference, list[Label]]] = {}
    for label, traits in products.items():
        # Where the usual product does not tell a trait, the first that does stands for it.
        reference = {n: next(t[n] for t in products.values() if n in t) for n in traits}
        for difference in differences(reference | products[usual], traits):
            value = "" if difference.setting == DEM_HEIGHTS else difference.values[1]
            found.setdefault((difference.setting, value), (difference, []))[1].append(label)
    for difference, labels in found.values():
        common, odd = difference.values
        others = "the other" if len(products) == 2 else "others"
        yield labels, f"{difference.name} is {odd} in {listed(labels)}, and {common} in {others}."

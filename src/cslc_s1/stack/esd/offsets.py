"""Each pass's timing offset, and the file that keeps them.

They are stored before any product is made, and each product records its own. So they outlive a
kill, a lost catalog and the loss of their own file.
"""

import contextlib
import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, NaiveDatetime, PlainSerializer

from cslc_s1.burst_db.passes import Pass, Tracks
from cslc_s1.config.model import EsdOffset
from cslc_s1.errors import InputError, check_format
from cslc_s1.io.atomic import publish_text
from cslc_s1.product.read import open_hdf5
from cslc_s1.product.record import offset_input, recorded_runconfig
from cslc_s1.records import Input, Record
from cslc_s1.stack.adoption import offsets_from_format_1
from cslc_s1.stack.products import JobKey, StoredProduct
from cslc_s1.stack.request import Burst

ESD_FOLDER = "esd"
FORMAT_VERSION = 2
_NAME = f"{ESD_FOLDER}/offsets.json"

_NOT_RECORDED = "Its products were made without one."

_BurstName = Annotated[Burst, PlainSerializer(str)]

_log = logging.getLogger(__name__)


class PassOffset(BaseModel):
    """The timing offset of one pass, and what it was measured on."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)

    burst_id: _BurstName  # any of the pass's
    start: NaiveDatetime  # of that burst, UTC
    offset: EsdOffset | None  # None if it could not be measured, and none is applied
    cause: str = ""  # why it could not
    orbit_kind: str
    signature: str = ""  # of its overlaps' jobs; while that is the same, so are their inputs
    overlaps: dict[_BurstName, Record] = {}  # each sample's record, by the earlier burst

    def changed(self, **fields: object) -> Self:
        """Return a copy with other values in some fields."""
        return self.model_copy(update=fields)

    def for_products(self) -> EsdOffset:
        """Return what the pass's products apply and record: the offset, or why there is none."""
        return self.offset or EsdOffset(unmeasured=self.cause or _NOT_RECORDED)


@dataclass
class Offsets:
    """The timing offsets of a stack."""

    folder: Path
    passes: dict[Pass, PassOffset]

    @classmethod
    def read(cls, folder: Path, tracks: Tracks, products: Mapping[JobKey, StoredProduct]) -> Self:
        """Return the offsets in a stack's file, and those that only its products have."""
        stored = sorted(_read(folder / _NAME, products), key=lambda each: each.offset is not None)
        passes = {tracks.pass_of(e.burst_id, e.start): e for e in stored if e.burst_id in tracks}
        for key in sorted(products, key=lambda key: products[key].made, reverse=True):
            overpass = tracks.pass_of(key.burst_id, products[key].start)
            if overpass in passes or not products[key].has_esd:
                continue
            if found := _recorded(folder, key, products[key]):
                passes[overpass] = found
        # A date may have become a reference after its products were made.
        references = {(p.track, e.offset.reference_date) for p, e in passes.items() if e.offset}
        for overpass, each in passes.items():
            is_reference = (overpass.track, overpass.day) in references
            if is_reference and not (each.overlaps or each.offset):
                zero = EsdOffset(deviation_s=0.0, reference_date=overpass.day)
                passes[overpass] = each.changed(offset=zero, cause="")
        return cls(folder, passes)

    def input(self, overpass: Pass) -> Input | None:
        """Return a pass's offset as an input of its products, or None until it is measured."""
        return offset_input(self.passes[overpass].offset) if overpass in self.passes else None

    def write(self) -> None:
        """Store the offsets, if there are any."""
        passes = [
            {"track": overpass.track, **each.model_dump(mode="json")}
            for overpass, each in sorted(self.passes.items())
        ]
        if passes:
            document = {"format_version": FORMAT_VERSION, "passes": passes}
            publish_text(self.folder / _NAME, json.dumps(document, indent=2) + "\n", durable=True)


def _read(path: Path, products: Mapping[JobKey, StoredProduct]) -> list[PassOffset]:
    """Return the entries of the file; none if it is absent or damaged."""
    try:
        document = json.loads(path.read_bytes())
        version = document["format_version"]
        check_format(path, version, FORMAT_VERSION)
        passes = document["passes"]
        if version == 1:
            passes = offsets_from_format_1(passes, products)
        return [PassOffset.model_validate(each) for each in passes]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its access.") from error
    except (ValueError, LookupError, TypeError, RecursionError):
        _log.warning("%s is damaged, so the offsets are taken from the products.", path)
        return []


def _recorded(folder: Path, key: JobKey, product: StoredProduct) -> PassOffset | None:
    """Return the offset that a product holds, or None if it cannot be read."""
    config = None
    with contextlib.suppress(InputError), open_hdf5(folder / product.path) as file:
        config = recorded_runconfig(file)
    if config is None:
        return None
    offset = config.processing.correction_luts.esd_offset
    return PassOffset(
        burst_id=key.burst_id,
        start=product.start,
        offset=offset if offset.is_measured else None,
        cause="" if offset.is_measured else offset.unmeasured or _NOT_RECORDED,
        orbit_kind=product.orbit_kind,
    )

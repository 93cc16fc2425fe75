"""The record of each date's timing offset, which `stack --esd` measures once and then keeps."""

import logging
from collections.abc import Collection, Iterable
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, ConfigDict, NaiveDatetime, ValidationError

from cslc_s1.config.model import EsdOffset
from cslc_s1.errors import InputError
from cslc_s1.insar.pairs import BETWEEN_PASSES
from cslc_s1.io.atomic import publish_text
from cslc_s1.product.traits import ESD
from cslc_s1.stack.records import JobRecord

ESD_FOLDER, OFFSETS_NAME = "esd", "offsets.json"
FORMAT_VERSION = 1

_log = logging.getLogger(__name__)


class OffsetRecord(BaseModel):
    """The offset of one pass of a track, and the inputs for which it holds."""

    model_config = ConfigDict(frozen=True)

    track: int
    start: NaiveDatetime  # of one of the pass's bursts, UTC
    offset: EsdOffset | None  # None if it could not be measured, and none is applied
    cause: str = ""  # of that
    orbit_kind: str
    settings: str  # a digest of those that move the image along the track

    @property
    def label(self) -> str:
        """The track and the day, by which messages name the pass."""
        return f"Track {self.track} on {self.start:%Y%m%d}"

    def is_of(self, job: JobRecord) -> bool:
        """Return whether a job's product is of this pass, and was made with the setting."""
        if not (job.product and has_esd(job) and int(job.burst_id[1:4]) == self.track):
            return False
        return abs(datetime.fromisoformat(job.product.start) - self.start) < BETWEEN_PASSES


class _Version(BaseModel):
    format_version: int


class _Offsets(_Version):
    passes: list[OffsetRecord]


def has_esd(job: JobRecord | None) -> bool:
    """Return whether a job has a product that was made with `--esd`."""
    return bool(job and job.product and (job.product.traits or {}).get(ESD))


def offsets_in_use(folder: Path, jobs: Collection[JobRecord]) -> list[OffsetRecord]:
    """Return the records of the passes that have a product which was made with `--esd`."""
    return [record for record in read_offsets(folder) if any(map(record.is_of, jobs))]


def read_offsets(folder: Path) -> list[OffsetRecord]:
    """Return a stack's records by track and time; none if their file is absent or damaged."""
    path = folder / ESD_FOLDER / OFFSETS_NAME
    try:
        content = path.read_bytes()
        if (version := _Version.model_validate_json(content).format_version) > FORMAT_VERSION:
            raise InputError(
                f"{path} is in format {version}, and this version reads up to {FORMAT_VERSION}. "
                "Upgrade cslc-s1."
            )
        return _Offsets.model_validate_json(content).passes
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its access.") from error
    except ValidationError:
        _log.warning("%s is damaged. The next run takes the offsets from the products.", path)
        return []


def write_offsets(folder: Path, records: Iterable[OffsetRecord]) -> None:
    """Store a stack's records."""
    passes = sorted(records, key=lambda record: (record.track, record.start))
    document = _Offsets(format_version=FORMAT_VERSION, passes=passes)
    publish_text(folder / ESD_FOLDER / OFFSETS_NAME, document.model_dump_json(indent=2) + "\n")

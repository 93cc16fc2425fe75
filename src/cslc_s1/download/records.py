"""The record of each downloaded file, which lies hidden beside it."""

import contextlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cslc_s1.errors import CslcError, InputError
from cslc_s1.io.atomic import publish_text
from cslc_s1.records import Record, why_stale

FORMAT_VERSION = 1


def record_download(
    path: Path, content: Path | None, settings: dict[str, Any] | None = None
) -> None:
    """Record that a file is ours. `content` is where its bytes are now, if they are settled."""
    record = Record(settings=settings or {}, files={path.name: ""})
    record = record.with_files({path.name: content}) if content else record
    document = {"format_version": FORMAT_VERSION, "record": record.as_json()}
    publish_text(_record_path(path), json.dumps(document) + "\n", durable=True)


def download_record(path: Path) -> Record | None:
    """Return the record that names a file as a download of ours, if there is one."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        record = Record.from_json(json.loads(_record_path(path).read_bytes())["record"])
        if path.name in record.files:
            return record
    return None


def is_unchanged(path: Path, record: Record) -> bool:
    """Return whether a download is there, and as its record describes it."""
    return not why_stale(record, Record(), path.parent)


def is_fetched(path: Path, check: Callable[[Path], object]) -> bool:
    """Return whether a service's file is there, and as it was when it was fetched.

    One that has no record gets one if it passes the `check` that a new download must pass.
    """
    if record := download_record(path):
        return is_unchanged(path, record)
    if not path.is_file():
        return False
    try:
        check(path)
    except InputError:
        return False
    with contextlib.suppress(CslcError):  # a cache that others fill may be read-only
        record_download(path, path)
    return True


def remove_download(path: Path) -> None:
    """Delete a file and its record, if it has one."""
    if download_record(path):
        path.unlink(missing_ok=True)
        _record_path(path).unlink(missing_ok=True)


def _record_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.json")

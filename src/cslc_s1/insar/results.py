"""A folder of results, and the JSON file that describes them and holds their records.

The files are made in steps, such as the mosaic and its unwrapping. Each step has a record of its
own, so that a new reference, say, forms no mosaic again.
"""

import contextlib
import dataclasses
import json
import logging
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from cslc_s1.errors import OutputError, check_format
from cslc_s1.io.atomic import publishing
from cslc_s1.io.fingerprint import digest
from cslc_s1.product.publish import remove_files
from cslc_s1.records import Input, Record, why_stale
from cslc_s1.reporting.tables import plain, write_json
from cslc_s1.version import __version__

SOFTWARE = {"software": f"cslc-s1 {__version__}"}

_log = logging.getLogger(__name__)


class ResultFolder:
    """The description and the records in one JSON file, which need not exist yet."""

    format_version = 1

    def __init__(self, path: Path) -> None:
        self.path, self.folder = path, path.parent
        self.description: dict[str, Any] = {}
        self.records: dict[str, Record] = {}
        if not os.path.lexists(path):
            return
        try:
            self.description = json.loads(path.read_bytes())
            found = self.description.pop("format_version")
            check_format(path, found, self.format_version)
            self.records = self._stored_records(found)
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise OutputError(
                f"{path} is damaged, or was not written by cslc-s1. Move or delete its folder, or "
                "choose another --out."
            ) from error

    def has(self, name: str) -> bool:
        """Return whether a record names a file."""
        return any(name in record.files for record in self.records.values())

    def as_input(self, *names: str) -> Input:
        """Return some of the recorded files, or all, as the input of another result."""
        files = sorted(item for record in self.records.values() for item in record.files.items())
        return Input(digest([item for item in files if not names or item[0] in names]))

    def is_current(self, step: str, wanted: Record, *, quiet: bool = False) -> bool:
        """Return whether a step's files can stay. If they are there and cannot, say why."""
        if step not in self.records:
            return False
        reasons = why_stale(self.records[step], wanted, self.folder)
        if reasons and not quiet:
            _log.warning(
                "%s: its %s is replaced: %s.", self.folder, step, "; ".join(map(str, reasons))
            )
        return not reasons

    def require_ours(self, names: Collection[str]) -> None:
        """Refuse to replace a file that no record names."""
        for name in names:
            if os.path.lexists(self.folder / name) and not self.has(name):
                raise OutputError(
                    f"{self.folder / name} would be overwritten, and no {self.path.name} beside "
                    "it says that cslc-s1 wrote it. Move or delete it, or choose another --out."
                )

    @contextlib.contextmanager
    def writing(
        self, step: str, wanted: Record, names: Collection[str], *, may_change: bool = False
    ) -> Iterator[dict[str, Path]]:
        """Yield a draft for each file of a step, and publish them with `description` as it is then.

        Files that `may_change`, because people or other programs edit them, get no fingerprint.
        """
        self.require_ours(names)
        with contextlib.ExitStack() as stack:
            drafts = {name: stack.enter_context(publishing(self.folder / name)) for name in names}
            yield drafts
            self._remove(step, but=names)
            if may_change:
                self.records[step] = dataclasses.replace(wanted, files=dict.fromkeys(names, ""))
            else:
                self.records[step] = wanted.with_files(drafts)
            self._save()  # before the files appear, so that a kill leaves none unnamed

    def drop(self, step: str) -> None:
        """Delete a step's files, its record and its part of the description."""
        if step in self.records:
            self._remove(step)
            del self.records[step]
            self.description.pop(step, None)
            self._save()

    def _remove(self, step: str, but: Collection[str] = ()) -> None:
        names = self.records.get(step, Record()).files.keys() - set(but)
        remove_files(self.folder, [name for name in names if "/" not in name])

    def _save(self) -> None:
        self.description = plain(self.description)
        records = {step: record.as_json() for step, record in self.records.items()}
        version = {"format_version": self.format_version}
        write_json(self.path, version | self.description | {"records": records})

    def _stored_records(self, format_version: int) -> dict[str, Record]:
        stored = self.description.pop("records")
        return {step: Record.from_json(record) for step, record in stored.items()}

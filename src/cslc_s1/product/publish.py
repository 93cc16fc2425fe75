"""Gives a finished product and its companions their names, in place of an earlier product's."""

import contextlib
import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from cslc_s1.errors import InputError, OutputError
from cslc_s1.io.atomic import publishing
from cslc_s1.product.identification import ProductContext
from cslc_s1.product.record import read_record
from cslc_s1.records import Record

_log = logging.getLogger(__name__)


def publish_product(
    context: ProductContext, drafts: contextlib.ExitStack, companions: Mapping[Path, bytes]
) -> None:
    """Publish a product whose HDF5 file is the first of some `drafts`, and so appears last.

    A companion never replaces a file that the earlier product does not record. Files that it
    records, and that the new product lacks, are removed.
    """
    try:
        earlier = read_record(context.path) if os.path.lexists(context.path) else Record()
    except InputError:  # damaged
        earlier = Record()
    for path, content in companions.items():
        if earlier.files and path.name not in earlier.files and _holds_other(path, content):
            raise OutputError(
                f"{path} would be overwritten, and cslc-s1 did not write it. Move or rename it."
            )
        drafts.enter_context(publishing(path)).write_bytes(content)
    drafts.close()
    for path in remove_files(context.path.parent, earlier.files.keys() - set(context.file_names)):
        _log.info("Removed %s, which belonged to the earlier product.", path)


def remove_files(folder: Path, names: Iterable[str]) -> list[Path]:
    """Delete some recorded files of a folder, and return those that were there."""
    removed = []
    for name in names:
        with contextlib.suppress(OSError):
            (folder / name).unlink()
            removed.append(folder / name)
    return removed


def _holds_other(path: Path, content: bytes) -> bool:
    """Return whether a file is there with other content. A killed run may have left the same."""
    return path.is_file() and (path.stat().st_size != len(content) or path.read_bytes() != content)

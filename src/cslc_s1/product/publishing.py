"""A file appears under its final name whole, or not at all."""

import contextlib
import glob
import os
import secrets
import time
from collections.abc import Iterator
from pathlib import Path

from cslc_s1.errors import OutputError

_ABANDONED_AFTER_S = 3600.0


@contextlib.contextmanager
def publishing(path: Path) -> Iterator[Path]:
    """Yields a hidden name beside `path` to write to, and renames it if the block ends well.

    On a failure an earlier file at `path` stays as it was, and folders made for it are removed.
    """
    made = [folder for folder in path.parents if not os.path.lexists(folder)]
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned_drafts(path)
        yield draft
        draft.replace(path)
    except BaseException as error:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)
            for folder in made:
                folder.rmdir()
        if isinstance(error, OSError):
            cause = os.strerror(error.errno) if error.errno else error
            raise OutputError(
                f"{path} cannot be written ({cause}). Free some space, or choose another folder."
            ) from error
        raise


def _remove_abandoned_drafts(path: Path) -> None:
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*.part"):
        with contextlib.suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S:
                draft.unlink()

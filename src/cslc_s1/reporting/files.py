"""The files of a report, published together so that none is seen beside an older run's."""

import contextlib
import errno
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cslc_s1.io.atomic import publishing


@contextlib.contextmanager
def publishing_report(folder: Path) -> Iterator[Path]:
    """Yield an empty folder to write a report's files in, and publish them all in `folder`.

    If the block fails or the disk fills, an earlier report stays whole. Its files are removed only
    once every new one is on the disk, so even a kill cannot leave a mix of two runs.
    """
    with tempfile.TemporaryDirectory(prefix="cslc_s1_report_") as scratch:
        yield Path(scratch)
        # Pages come first, so that they are the first to go and the last to appear.
        files = sorted(Path(scratch).iterdir(), key=lambda file: (file.suffix != ".html", file))
        with contextlib.ExitStack() as renames:
            for file in files:
                shutil.copyfile(file, renames.enter_context(publishing(folder / file.name)))
                if (folder / file.name).is_dir():
                    raise OSError(errno.EISDIR, "")
            for file in files:
                (folder / file.name).unlink(missing_ok=True)

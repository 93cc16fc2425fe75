"""Files that never change, and are therefore known by their SHA-256."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path

from cslc_s1.download.services import Service
from cslc_s1.errors import InputError

_log = logging.getLogger(__name__)


def check_pinned(
    service: Service, sha256: str, check_content: Callable[[Path], object], path: Path
) -> None:
    """Refuse a file whose SHA-256 does not start as given, unless a mirror's is sound."""
    with path.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest().startswith(sha256):
            return
    if not service.mirror:
        raise InputError(
            "the file lacks the SHA-256 that is known for it; to take another, name its source in "
            f"CSLC_S1_{service.name}_URL"
        )
    check_content(path)
    _log.warning("The mirror of %s has a sound file with another SHA-256.", service.title)

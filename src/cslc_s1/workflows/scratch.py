"""The scratch folder. Nothing is written to it, but scripts made for COMPASS expect it."""

from cslc_s1.config import RunConfig
from cslc_s1.errors import OutputError


def make_scratch(config: RunConfig) -> None:
    """Only the folder itself: the PGE refuses empty folders anywhere else."""
    path = config.product_path_group.scratch_path
    try:
        if path:
            path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(
            f"scratch_path {path} cannot be made ({error.strerror}). Choose another, or none."
        ) from error

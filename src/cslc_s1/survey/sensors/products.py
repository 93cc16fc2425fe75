"""Opens a product of any supported sensor as its images."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from cslc_s1.sentinel1.archive import SafeArchive
from cslc_s1.sentinel1.pixels import OnePassReader
from cslc_s1.survey.sensors.delivery import Delivery
from cslc_s1.survey.sensors.image import RadarImage
from cslc_s1.survey.sensors.sentinel1 import safe_images
from cslc_s1.survey.sensors.terrasar import terrasar_images


@contextmanager
def open_images(path: Path, warn: Callable[[str], None]) -> Iterator[Sequence[RadarImage]]:
    """Yield a product's images in co-polarization, in the order of their pixels.

    The sensor is told by the product's content, not by its name. A zipped SAFE's CRC is compared
    as the block ends, so use nothing that came of its pixels before then.
    """
    if delivery := Delivery.open(path):
        yield terrasar_images(delivery)
        return
    with OnePassReader() as reader:
        yield safe_images(SafeArchive.open(path), reader, warn)

"""The kernels that store a product, which a second core compiles while the first geocodes."""

from contextlib import AbstractContextManager

import numpy as np

from cslc_s1.geometry.window import Window
from cslc_s1.jit.rehearsal import compiling_aside
from cslc_s1.product.browse import warp
from cslc_s1.product.compression.chunks import ChunkEncoder, Storage
from cslc_s1.product.compression.deflate import deflate
from cslc_s1.product.compression.shuffle import shuffle
from cslc_s1.product.overview import add_rows, tile_statistics


def compiling_storage(threads: int) -> AbstractContextManager[None]:
    """Return a block in which, if the kernel cache is cold, another process compiles these."""
    return compiling_aside(_rehearse, (add_rows, shuffle, deflate, warp), threads)


def _rehearse() -> None:
    """Call each kernel, in the order in which a CSLC first needs them."""
    tile_statistics(np.zeros((1, 1), np.complex64), Window.whole((1, 1)), 1)
    encoder = ChunkEncoder(Storage(chunk_shape=(1, 1), gzip_level=1, shuffle=True))
    for itemsize in (8, 4, 1):
        encoder.encode(np.zeros((1, 1), f"i{itemsize}"))
    levels, nodes = np.zeros((1, 1), np.uint8), np.zeros((2, 2))
    warp(levels, nodes, nodes, levels.copy())

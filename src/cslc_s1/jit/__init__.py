"""Per-pixel loops as machine code.

A kernel is plain Python under `@kernel`, and the functions it calls are under `@inline`. Numba
compiles it on first use; later runs load the cached machine code without importing numba, which
would take as long as a third of the burst.

A kernel takes C-contiguous arrays, ints, floats and named tuples of these. It allocates nothing,
returns an int or None, runs without the GIL, and checks bounds only under NUMBA_BOUNDSCHECK=1.
Arithmetic is strict IEEE with explicit `fma`, so a loop gives the same bits vectorised or not.
A loop vectorises only if its constants are numbers or tuples, and not elements of arrays.
"""

from cslc_s1.jit.kernels import bound, inline, kernel

__all__ = ["bound", "inline", "kernel"]

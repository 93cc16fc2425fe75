"""The Earth, the orbit, zero-Doppler geometry and map grids."""

"""Compression of a product's chunks on our own threads, as HDF5's filters would do it."""

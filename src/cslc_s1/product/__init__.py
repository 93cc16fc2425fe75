"""The HDF5 product: its layout, its metadata and its publication."""

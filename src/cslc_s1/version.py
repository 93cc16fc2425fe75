"""The version of the software. Each file format carries a version of its own."""

__version__ = "0.2.0"

"""Outside formats, read into plain values."""

"""Dates in Sentinel-1's history before which its data need a warning."""

from datetime import datetime

RANGE_BIAS_CORRECTED = datetime(2015, 5, 5)  # in ESA's processor, by moving the sampling window
S1C_TRUSTED = datetime(2025, 5, 19)

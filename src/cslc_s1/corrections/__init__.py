"""Timing corrections, one effect a module, as pure functions of values and arrays.

Every function gives a shift in one convention: image time = zero-Doppler geometric time + shift.
Range shifts are one-way metres and azimuth shifts are seconds.
"""

# The list of corrections, in the order in which they are summed. Each name is both a module here,
# whose `TERMS` declare the rest, and a switch in the runconfig, which the text describes. The list
# names modules without importing them, so that a mistake in a runconfig does not wait for NumPy.
CORRECTIONS = {
    "doppler": "Doppler range shift.",
    "bistatic": "Bistatic shift.",
    "fm_rate_mismatch": "FM-rate mismatch.",
    "solid_earth_tide": "Solid Earth tide.",
    "ionosphere": "Ionospheric delay; needs tec_file.",
    "troposphere": "Tropospheric delay, static or from the weather model.",
}

# Those whose terms declare a phase, which `processing.phase_corrections` can take out of the image.
PHASE_CORRECTIONS = ("solid_earth_tide", "ionosphere", "troposphere", "fm_rate_mismatch")

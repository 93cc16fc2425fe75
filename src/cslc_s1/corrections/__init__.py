"""Timing corrections, one effect a module, as pure functions of values and arrays.

Every function gives a shift in one convention: image time = zero-Doppler geometric time + shift.
Range shifts are one-way metres and azimuth shifts are seconds.
"""

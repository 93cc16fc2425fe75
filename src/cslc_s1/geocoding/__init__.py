"""Geocoding, from the radar image to the map. It takes values and arrays, and opens no file."""

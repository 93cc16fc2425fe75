"""The inputs beside the SAFE: DEM, ionosphere, weather, reflectors and shorelines."""

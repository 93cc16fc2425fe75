"""What users may give as a box or an area. Help and runconfigs need it, so it imports nothing."""

AREA_FORMATS = "GeoJSON, KML, KMZ, a shapefile or its zip, a GeoPackage or WKT"


def check_box(west: float, south: float, east: float, north: float) -> None:
    """Raise `ValueError` for a bad box. `west` beyond `east` crosses the antimeridian."""
    if not (-90 <= south < north <= 90 and west != east and abs(west) <= 360 >= abs(east)):
        raise ValueError("give west, south, east, north in degrees, with south below north")
    if not 0 < (width_deg := east - west + 360 * (east < west)) <= 180:
        raise ValueError(
            f"from {west:g} eastward to {east:g} is {width_deg % 360 or 360:g} degrees, and a box "
            "may span 180; if west and east are swapped, give them the other way round"
        )

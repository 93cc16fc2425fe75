"""From the radar image to the map. Takes values and arrays, and opens no file."""

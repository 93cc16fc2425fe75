"""How well products and sensors locate the ground: measurements, statistics and reports."""

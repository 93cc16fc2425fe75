"""The sources of measurements: each sensor's images, and tables of times measured elsewhere."""

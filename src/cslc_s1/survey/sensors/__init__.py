"""The sources of a survey's measured times: a sensor's images, or a table."""

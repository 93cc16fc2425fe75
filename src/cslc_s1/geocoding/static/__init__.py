"""The static layers: line of sight, slopes, layover and shadow."""

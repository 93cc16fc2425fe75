"""Burst IDs, and the database that fixes the grid of each."""

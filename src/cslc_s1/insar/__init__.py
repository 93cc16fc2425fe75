"""Interferograms of products, and spectral diversity in the overlaps of bursts."""

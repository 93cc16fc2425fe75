"""Sentinel-1 IW SLC products: the SAFE, its bursts, their pixels and their orbit files."""

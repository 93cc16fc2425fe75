"""A made-up Sentinel-1 scene with known targets, for the demo, the tests and the benchmarks.

Where a target appears is worked out here from the papers, and not by `corrections`, so that a wrong
sign there cannot hide.
"""

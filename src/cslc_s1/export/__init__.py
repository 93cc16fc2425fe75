"""Hand-offs to the programs that make time series: MintPy and dolphin."""

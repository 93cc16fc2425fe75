"""The DLR survey protocol (DLR-FRM4SAR-TN-200): a sensor's timing errors, in radar geometry.

Errors are measured minus predicted.
"""

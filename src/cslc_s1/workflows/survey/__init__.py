"""The survey protocol: its request, its models, and SAFEs or measured times to results."""

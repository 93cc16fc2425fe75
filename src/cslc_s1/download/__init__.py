"""Finds and fetches a stack's inputs from public services. Nothing else uses the network."""

"""The order of steps, from a runconfig to products."""

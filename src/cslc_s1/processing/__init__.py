"""From one runconfig to its products."""

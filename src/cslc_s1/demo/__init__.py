"""The demo, which takes simulated pixels through every step that needs no download."""

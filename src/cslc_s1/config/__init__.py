"""The runconfig: its model, its loader and its commented template."""

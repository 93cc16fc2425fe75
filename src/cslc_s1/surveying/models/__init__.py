"""The survey's models of the atmosphere and of ground motion, each beside its reader."""

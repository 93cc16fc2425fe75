"""How well products locate the ground: absolute and relative error, and comparison."""

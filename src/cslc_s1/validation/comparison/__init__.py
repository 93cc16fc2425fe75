"""How two products of one place differ: in their pixels, their offset and their metadata."""

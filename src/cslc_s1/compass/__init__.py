"""All that imitates COMPASS, so that our products can extend a stack that it made."""

"""The public Python functions and their results, over the code that the commands call."""

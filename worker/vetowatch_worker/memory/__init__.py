"""How much memory the worker may use, and what happens to new names when it runs short."""

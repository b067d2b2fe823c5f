"""The CLAM tree: its layout, how it is built, and what can be read from it."""

"""Tools for working on the project. Run them from its root with `python -m`."""

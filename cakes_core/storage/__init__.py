"""Saved and pickled indexes; docs/saved-indexes.md describes the format.

- ``contents``: an index as a *document*, which is JSON with arrays among its values.
- ``points``: the document's lasting record of the points, from which all else can be rebuilt.
- ``layouts``: its record of the internal structures, which is only a shortcut and may go out of date.
- ``blocks``: a document as JSON text and blocks of bytes, which is also what a pickle holds.
- ``file``: those in one checksummed file.
"""

"""Saved and pickled indexes. The format's keys call a segment a "part".

- ``contents``: an index as a *document*, which is JSON with arrays among its values.
- ``layouts``: the internal structures as documents. They only save time, and may go out of date: all can be rebuilt
  from the points, whose lasting forms are in ``spaces/forms.py``.
- ``blocks``: a document as JSON text and blocks of bytes, which is also what a pickle holds.
- ``records``: that text and those blocks, with their checksums.
- ``file``: a record for each segment, and one that lists them.
- ``mapping``, ``paging``: a mapped file, and how one that is larger than memory is read.
- ``names``: names that are read one at a time.
- ``streaming``, ``cutting``, ``draft``: building a file a segment at a time, within a limit on memory.
- ``dividing``: a file's segments shared among processes.
"""

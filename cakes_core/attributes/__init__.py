"""The columns that go with the points, and the filters that are put to them.

- ``schema``: the columns' types, and what a value of each must be.
- ``columns``: one segment's attributes, and their posting lists.
- ``conditions``: a call's `where` and `match`, checked.
- ``sql``: keeping a `where` to one condition on the attributes.
- ``frames``: all that polars does. No other module imports polars.
- ``forked``: calling ``frames``, even from a forked process.
"""

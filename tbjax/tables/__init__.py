"""Reading users' and publishers' tables.

`reader` holds the entry points and `series` what they return. `pipeline` takes a table through the
stages `sources`, `layout`, `columns` and `assembly`, all of which read cells with `cells`.
"""

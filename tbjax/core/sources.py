"""The sources of a value that tbjax itself gives or acts on. Any other source is a citation."""

import enum


class Source(enum.StrEnum):
    USER = "set by the user"
    ESTIMATED = "estimated from the data"
    POPULATION = "follows the given population"
    ILLUSTRATIVE = "illustrative"  # only an example, to be replaced before planning

    __repr__ = str.__repr__

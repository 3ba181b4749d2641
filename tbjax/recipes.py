"""What a `tb.Recipe` takes and gives. docs/recipes.md has an example."""

from tbjax.inference.problem.link import Link
from tbjax.places.recipe import Needs, Place, PlaceFit, PlaceSetup, Request
from tbjax.report.page import Bullets, Plot, Section, Table

__all__ = [
    "Bullets",
    "Link",
    "Needs",
    "Place",
    "PlaceFit",
    "PlaceSetup",
    "Plot",
    "Request",
    "Section",
    "Table",
]

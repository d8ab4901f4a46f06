"""A study's report.html: one file that needs no network, script or neighbour."""

from .markup import Colour, Html, badge, embedded, row, table
from .page import Page

__all__ = ["Colour", "Html", "Page", "badge", "embedded", "row", "table"]

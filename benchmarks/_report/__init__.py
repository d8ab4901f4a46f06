"""A study's report.html: one file that needs no network, script or neighbour."""

from .markup import Colour, Html, as_html, badge, embedded, row, table
from .page import Page

__all__ = ["Colour", "Html", "Page", "as_html", "badge", "embedded", "row", "table"]

"""The expansion: a table from diagrams to exact fractions, and its file format."""

from coeffit.expansion.expansion import Expansion
from coeffit.expansion.table_reader import load
from coeffit.expansion.table_writer import save

__all__ = ["Expansion", "load", "save"]

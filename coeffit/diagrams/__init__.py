"""Diagrams: their type, their canonical names, and the lists of them at each order."""

from coeffit.diagrams.diagram import Diagram
from coeffit.diagrams.listing import list_diagrams

__all__ = ["Diagram", "list_diagrams"]

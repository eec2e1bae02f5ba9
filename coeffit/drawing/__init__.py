"""The one layout of a diagram, and its picture in SVG. It works on plain edges and powers."""

from coeffit.drawing.picture import Picture, lay_out
from coeffit.drawing.svg import diagram_svg

__all__ = ["Picture", "diagram_svg", "lay_out"]

"""Expand any formula in diagrams, by the same fit that expands the exact entropy."""

from coeffit.formulas.procedure import expand

__all__ = ["expand"]

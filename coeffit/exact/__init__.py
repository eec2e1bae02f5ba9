"""The exact entropy of a few spins, from all 2^N states, to hundreds of digits."""

from coeffit.exact.solver import Solution, solve

__all__ = ["Solution", "solve"]

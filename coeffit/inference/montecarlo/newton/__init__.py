"""Refine a model of two-state spins by a few long steps, each fitted to reweighted states."""

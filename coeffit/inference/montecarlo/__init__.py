"""Stage 3: check a fit against the moments, and refine it. ``check.measure`` is the way in."""

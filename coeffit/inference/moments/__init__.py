"""Stage 1: from samples or frequencies to ``Moments``, the one value that later stages see."""

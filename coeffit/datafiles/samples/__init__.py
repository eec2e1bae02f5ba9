"""The last stage: samples of spins, or their moments, as ``Data``."""

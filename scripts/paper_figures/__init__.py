"""The figures of ``scripts/figures.py``. Each has a module with ``measure`` and ``draw``."""

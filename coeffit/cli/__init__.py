"""The command line: a thin layer over the public functions.

Each command is a module here with ``SUMMARY``, ``EXAMPLE``, ``add_arguments(parser)`` and
``run(arguments)``. It imports the numerical libraries inside ``run``, so help starts at once.
"""

from coeffit.cli.entry import main

__all__ = ["main"]

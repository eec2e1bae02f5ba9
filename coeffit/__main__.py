"""``python -m coeffit`` runs the command line."""

from coeffit.cli import main

if __name__ == "__main__":
    raise SystemExit(main())

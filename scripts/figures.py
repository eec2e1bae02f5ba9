"""Redraw the paper's figures in results/figures/."""

from paper_figures.command import main

if __name__ == "__main__":
    raise SystemExit(main())

"""Measure inference, and print Markdown tables."""

from benchmarks.inference import main

if __name__ == "__main__":
    main()

"""Measure the exports, and print a Markdown table."""

from benchmarks.export import main

if __name__ == "__main__":
    main()

"""The parts of the benchmarks, and the data and timing code that they share."""

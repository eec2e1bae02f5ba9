"""The third stage: which way the samples run, which spins are wanted, and which value is up."""

"""What follows from h and J alone: samples and the entropy, by a full sum or by Monte Carlo."""

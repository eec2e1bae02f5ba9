"""The second stage: a table or an array becomes a grid of symbols, with its names apart."""

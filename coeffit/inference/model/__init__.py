"""Stage 4: the model, its verdict, and its files, summary and picture."""

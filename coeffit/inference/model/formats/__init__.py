"""The layouts of a model file, one module each. ``files.py`` holds the table of them."""

"""Each claim of the paper with our measurement of it, in a module for each of its questions."""

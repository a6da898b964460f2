"""The paper's three algorithms, one to a file. Nothing here imports any of our extensions."""

"""The `translate` stage: a network folder for each topology."""

"""The `score` stage: from the jobs' results to tidy CSV files."""

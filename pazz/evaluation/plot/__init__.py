"""The `plot` stage: figures, tables, claims and the report, from the tidy CSV files alone."""

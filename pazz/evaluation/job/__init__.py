"""The `job` stage: one seeded trial or benchmark."""

"""The `plan` stage: from a profile to checked settings and a list of jobs."""

"""The experiments. Each module has `run(assignment) -> Tables`, and says where it runs:

- `TOPOLOGIES`: "each" in the profile, "multi-source" ones, one "named" in its settings, or "none".
  With "own", those that have settings for it, or else each.
- `READS`, if it has any: the general settings whose sweeps it follows.
- `SEALED`: whether it needs a testbed.
- `DRAWS_PAIR`, if it has it: each run gets a pair of its own, where the recipe has `draw_pairs`.
- `prepare()`, if it has one, runs first and outside the testbed.
"""

# The same faults, with flow dumps to aim the probes.
extends: quiet
experiments:
  locating: {dumps: true}

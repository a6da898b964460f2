# The paper's Table I, measured: other approaches and PAZZ against the same faults of every kind.
extends: base
cost: about 40 minutes
topologies:
  table-1-plain: {}
  table-1-routers: {}
  table-1-small: {}
experiments:
  comparison: {repetitions: 1, faults_of_a_kind: 20, seconds: 40}

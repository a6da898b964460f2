# Several small trials, to be spread over emulated VMs.
extends: smoke
routes: synthetic
topologies:
  grid4: {rules: 400}
fault_count: 4
traffic:
  production: {flows: 100}
  fuzz: {flows: 512}
  time_limit: {production: 0.0005, fuzz: 0.5}
experiments:
  detection: {repetitions: 3, sampling: [10]}

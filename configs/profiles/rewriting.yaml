# Faults in rewriting, on the paper's networks with every switch a router.
extends: base
topologies:
  grid4: {routers: true}
  grid9: {routers: true}
  grid16: {routers: true}
  fat-tree: {routers: true}
fault_count: 55
faults:
  match: null
  action: null
  sweep: null
  residual: null
  wrong-address: {type: wrong-address, share: 1}
  wrong-vlan: {type: wrong-vlan, share: 1}
  missing-rewrite: {type: missing-rewrite, share: 1}
experiments:
  locating: {repetitions: 1, seconds: 120}

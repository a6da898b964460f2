# The paper's ten runs, on the smallest topology.
extends: paper
cost: about 20 minutes on 2 cores with AF_XDP, and 5 MB of disk
topologies:
  grid9: null
  grid16: null
  fat-tree: null
  stanford: null
  rewriting: null
  quiet: null
  quiet-dumps: null
  table-1-plain: null
  table-1-routers: null
  table-1-small: null
experiments:
  pairs: null
  sensitivity: null
  tester: null
  engines: null
  locating: null
  comparison: null

# Three switches in a line, with a host at each. Ryu learns where the hosts are.
switches:
  s1: {dpid: 1}
  s2: {dpid: 2}
  s3: {dpid: 3}
links:
  - ["s1:2", "s2:2"]
  - ["s2:3", "s3:2"]
edges: ["s1:1", "s2:1", "s3:1"]

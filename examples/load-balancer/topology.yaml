# Clients reach two servers under one address, 198.18.0.80.
switches:
  lb: {dpid: 1}
  rack: {dpid: 2}
links:
  - ["lb:2", "rack:1"]
edges: ["lb:1", "rack:2", "rack:3"]  # The clients, and the two servers.

# Two routers between an office, a guest VLAN and the servers. The second link is a backup.
switches:
  r1: {dpid: 1}
  r2: {dpid: 2}
links:
  - ["r1:2", "r2:1"]
  - ["r1:3", "r2:2"]
edges: ["r1:1", "r2:3", "r2:4"]  # The office, the servers, the guests.

# Four switches in a line, with an office VLAN and a server VLAN that Faucet routes between.
switches:
  s1: {dpid: 1}
  s2: {dpid: 2}
  s3: {dpid: 3}
  s4: {dpid: 4}
links:
  - ["s1:2", "s2:2"]
  - ["s2:3", "s3:2"]
  - ["s3:3", "s4:2"]
edges: ["s1:1", "s2:1", "s3:1", "s4:1"]
hosts:
  "s1:1": {ip: 198.18.1.1/24, gateway: 198.18.1.254}
  "s2:1": {ip: 198.18.2.2/24, gateway: 198.18.2.254}
  "s3:1": {ip: 198.18.2.3/24, gateway: 198.18.2.254}
  "s4:1": {ip: 198.18.1.4/24, gateway: 198.18.1.254}

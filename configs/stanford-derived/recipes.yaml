# The paper's four networks. docs/configuration.md explains the keys.
# Rules and paths are those of Table II. A link has the fewest cables that reach those paths while
# most routes still keep to a next hop of their own.
grid4: &paper
  builder: grid
  size: 2
  rules: 5000
  multipath: {paths: 24000}
  cables_per_link: 4
  draw_pairs: true
  # For each rule of the entry switch. campaigns/fit.py gave the sweep area and the probes.
  sweep_addresses: {per_rule: 9}
  flows_per_rule: {production: 0.2, fuzz: 18}
grid9: {<<: *paper, size: 3, rules: 27000, multipath: {paths: 50000}, cables_per_link: 2}
grid16: {<<: *paper, size: 4, rules: 60000, multipath: {paths: 75000}, cables_per_link: 2}
fat-tree:
  {<<: *paper, builder: fat-tree, size: 4, rules: 100000, multipath: {paths: 75000}, cables_per_link: 2}
# Beyond the paper: the backbone itself, with its own links and rules.
stanford: {builder: stanford}
# For Table I: each kind of fault on the plainest network that can have it.
table-1-plain:
  builder: grid
  size: 3
  rules: 2250
  mixed_actions: true
  comparison:
    faults:
      hidden-rule: {type: hidden-rule, share: 1}
      hidden-detour: {type: hidden-detour, share: 1}
      mid-path: {type: mid-path, share: 1}
      hidden-port: {type: hidden-port, share: 1}
      blackhole: {type: blackhole, share: 1}
      dropped-protocol: {type: dropped-protocol, share: 1}
      missing-rule: {type: missing-rule, share: 1}
      expiring-rule: {type: expiring-rule, share: 1, seconds: 1}
      match-flip: {type: match-flip, share: 1}
      swapped-priorities: {type: swapped-priorities, share: 1}
      action-flip: {type: action-flip, share: 1}
      large-frames: {type: large-frames, share: 1}
      sent-twice: {type: sent-twice, share: 1}
      no-packet-in: {type: no-packet-in, share: 1}
      one-bucket: {type: one-bucket, share: 1}
      lost-copy: {type: lost-copy, share: 1}
      dead-backup: {type: dead-backup, share: 1}
      stale-cache: {type: stale-cache, share: 1}
table-1-routers:
  builder: grid
  size: 3
  rules: 2250
  routers: true
  denied_sources: 8
  comparison:
    faults:
      wrong-address: {type: wrong-address, share: 1}
      wrong-vlan: {type: wrong-vlan, share: 1}
      missing-rewrite: {type: missing-rewrite, share: 1}
      denied-gets-through: {type: denied-gets-through, share: 1}
table-1-small:
  builder: grid
  size: 3
  rules: 900
  comparison:
    faults:
      uncovered-prefix: {type: uncovered-prefix, share: 1, area: sweep, length: 24}
      miswired-link: {type: miswired-link, share: 1}
      lossy-link: {type: lossy-link, share: 1, percent: 30}

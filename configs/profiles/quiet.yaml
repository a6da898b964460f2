# Faults that leave every production sample consistent, searched for without flow dumps.
extends: base
topologies:
  grid4: {mixed_actions: true}
fault_count: 60
faults:
  match: null
  action: null
  sweep: null
  residual: null
  dropped-protocol: {type: dropped-protocol, share: 1}
  large-frames: {type: large-frames, share: 1}
  expiring-rule: {type: expiring-rule, share: 1}
  no-packet-in: {type: no-packet-in, share: 1}
  sent-twice: {type: sent-twice, share: 1}
  one-bucket: {type: one-bucket, share: 1}
  lost-copy: {type: lost-copy, share: 1}
  dead-backup: {type: dead-backup, share: 1}
  hidden-port: {type: hidden-port, share: 1}
  stale-cache: {type: stale-cache, share: 1}
experiments:
  locating: {repetitions: 5, seconds: 90}

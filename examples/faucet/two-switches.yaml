# For Mininet's `linear,2`: a host at port 1 of each switch, and the link at port 2.
vlans:
  office: {vid: 100}
dps:
  s1:
    dp_id: 1
    interfaces:
      1: {native_vlan: office}
      2: {tagged_vlans: [office]}
  s2:
    dp_id: 2
    interfaces:
      1: {native_vlan: office}
      2: {tagged_vlans: [office]}

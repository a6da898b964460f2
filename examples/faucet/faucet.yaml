vlans:
  office: {vid: 100, faucet_vips: [198.18.1.254/24], faucet_mac: "0e:00:00:00:01:00"}
  servers: {vid: 200, faucet_vips: [198.18.2.254/24], faucet_mac: "0e:00:00:00:02:00"}
routers:
  core: {vlans: [office, servers]}
acls:
  no-telnet:
    - rule: {eth_type: 0x800, ip_proto: 6, tcp_dst: 23, actions: {allow: false}}
    - rule: {actions: {allow: true}}
dps:
  s1:
    dp_id: 1
    interfaces:
      1: {native_vlan: office, acls_in: [no-telnet]}
      2: {tagged_vlans: [office, servers]}
  s2:
    dp_id: 2
    interfaces:
      1: {native_vlan: servers, acls_in: [no-telnet]}
      2: {tagged_vlans: [office, servers]}
      3: {tagged_vlans: [office, servers]}
  s3:
    dp_id: 3
    interfaces:
      1: {native_vlan: servers}
      2: {tagged_vlans: [office, servers]}
      3: {tagged_vlans: [office, servers]}
  s4:
    dp_id: 4
    interfaces:
      1: {native_vlan: office, acls_in: [no-telnet]}
      2: {tagged_vlans: [office, servers]}

---
# main.yaml waits for these builds, and reports their errors.
- name: Start to build Open vSwitch, on the cores that pip leaves idle
  ansible.builtin.command:
    chdir: "{{ pazz_root }}"
    argv: "{{ ovs_fork_command + item }}"
  loop: "{{ ovs_fork_builds }}"
  loop_control:
    label: "{{ item | first | default('fork') }}"
  async: 21600
  poll: 0
  changed_when: false

---
- name: Build Open vSwitch unless it is cached (about two minutes)
  ansible.builtin.command:
    chdir: "{{ pazz_root }}"
    argv: "{{ ovs_fork_command + item }}"
  loop: "{{ ovs_fork_builds }}"
  loop_control:
    label: "{{ item | first | default('fork') }}"
  register: ovs_fork_build
  changed_when: ovs_fork_build.stdout.startswith('built')

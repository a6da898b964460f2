---
- name: Build the Open vSwitch fork unless it is cached (about two minutes)
  ansible.builtin.command:
    chdir: "{{ pazz_root }}"
    argv: ["{{ pazz_python }}", -m, pazz.switches.ovs_build]
  register: ovs_fork_build
  changed_when: ovs_fork_build.stdout.startswith('built')

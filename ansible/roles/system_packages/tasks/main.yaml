---
- name: List the missing packages
  ansible.builtin.command:
    argv: "{{ ['bash', role_path + '/files/packages', 'missing'] + (['--tests'] if pazz_with_tests | bool else []) }}"
  register: system_packages_missing
  changed_when: false

# The apt module of Ubuntu 22.04's ansible can neither wait for apt's lock nor forbid removals.
- name: Install the missing packages, and remove none  # noqa: command-instead-of-module
  ansible.builtin.command: >-
    apt-get -qq -o DPkg::Lock::Timeout=300 install --no-install-recommends --no-remove
    {{ system_packages_missing.stdout }}
  environment:
    DEBIAN_FRONTEND: noninteractive
  when: system_packages_missing.stdout | length > 0
  changed_when: true

---
# The lists are plain text so that ./reproduce can tell, without Ansible, whether it needs root.
- name: Install the system's packages
  vars:
    # Ubuntu has Chromium only as a snap.
    system_packages_for_tests: "{{ ['test.txt'] + (['test-debian.txt'] if pazz_release in ['bookworm', 'trixie'] else []) }}"
    system_packages_lists: "{{ ['run.txt', pazz_release + '.txt'] + (system_packages_for_tests if pazz_with_tests | bool else []) }}"
  ansible.builtin.apt:
    name: "{{ (query('ansible.builtin.file', *system_packages_lists) | join(' ')).split() }}"
    install_recommends: false
    lock_timeout: 300

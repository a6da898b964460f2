---
# Ubuntu gives user namespaces only to programs whose AppArmor profile asks for them. The limit
# stays on for every other program and user.
- name: Make the folder for a copy of unshare
  ansible.builtin.file:
    path: /usr/local/libexec/pazz
    state: directory
    mode: "0755"

- name: Copy unshare, for the user's group alone
  ansible.builtin.copy:
    src: /usr/bin/unshare
    remote_src: true
    dest: /usr/local/libexec/pazz/unshare
    owner: root
    group: "{{ pazz_group }}"
    mode: "0750"

- name: Write the copy's AppArmor profile
  ansible.builtin.copy:
    src: pazz-unshare
    dest: /etc/apparmor.d/pazz-unshare
    mode: "0644"

- name: Load the profile
  ansible.builtin.command: apparmor_parser --replace /etc/apparmor.d/pazz-unshare
  changed_when: true

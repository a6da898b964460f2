---
all:
  hosts:
    localhost:
      ansible_connection: local
      ansible_python_interpreter: "{{ pazz_python }}"
  vars:
    pazz_root: "{{ playbook_dir | dirname }}"
    pazz_python: /usr/bin/python3
    pazz_with_tests: false

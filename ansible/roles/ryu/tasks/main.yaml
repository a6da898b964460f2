---
# Ryu has an environment of its own, since it needs an old setuptools. Only examples/ryu needs it.
- name: Install Ryu
  block:
    - name: Create Ryu's environment
      ansible.builtin.command:
        argv: ["{{ pazz_python }}", -m, venv, "{{ ryu_environment }}"]
        creates: "{{ ryu_environment }}/bin/pip"

    - name: Install what builds Ryu, and then Ryu
      ansible.builtin.command:
        argv: "{{ ryu_pip_install + ['--no-build-isolation', '-r', role_path + '/files/' + item] }}"
      loop: [build-requirements.txt, requirements.txt]
      register: ryu_pip
      changed_when: "'Successfully installed' in ryu_pip.stdout"

    - name: Find Ryu's files
      ansible.builtin.command:
        argv: ["{{ ryu_environment }}/bin/python", -Ic, "import ryu; print(ryu.__path__[0])"]
      register: ryu_folder
      changed_when: false

    # No eventlet that has this name runs on Python 3.10 or later. Only Ryu's WebSockets use it.
    - name: Drop Ryu's import of a name that eventlet has removed
      ansible.builtin.replace:
        path: "{{ ryu_folder.stdout }}/app/wsgi.py"
        regexp: from eventlet.wsgi import ALREADY_HANDLED
        replace: ALREADY_HANDLED = None

    - name: Check that Ryu starts
      ansible.builtin.command:
        argv: ["{{ ryu_environment }}/bin/ryu-manager", --version]
      changed_when: false

    - name: Remove the note of an earlier failure
      ansible.builtin.file:
        path: "{{ ryu_note }}"
        state: absent
  rescue:
    - name: Leave a note that Ryu is not installed
      vars:
        ryu_failure: "{{ ansible_failed_result.results | default([ansible_failed_result]) | selectattr('failed') | first }}"
      ansible.builtin.copy:
        dest: "{{ ryu_note }}"
        mode: "0644"
        content: |
          {{ (ryu_failure.stderr | default(ryu_failure.msg, true))[-600:] }}
          Set-up could not install Ryu, for the reason above. Only examples/ryu needs it.
          To try again: rm .venv/.set-up* && ./reproduce setup

    - name: Say that Ryu is left out
      ansible.builtin.debug:
        msg: "Ryu did not install, so examples/ryu will not run; all else will. See {{ ryu_note }}"

---
# A .venv that was copied or moved with its checkout still runs the code at the old place.
- name: Ask .venv which checkout it runs
  ansible.builtin.command:
    argv:
      - "{{ pazz_root }}/.venv/bin/python"
      - -Ic
      - import os, sys, pazz; sys.exit(not os.path.samefile(pazz.__path__[0], sys.argv[1]))
      - "{{ pazz_root }}/pazz"
  register: python_environment_probe
  changed_when: false
  failed_when: false

- name: Create .venv
  ansible.builtin.command:
    argv: ["{{ pazz_python }}", -m, venv, --clear, "{{ pazz_root }}/.venv"]
  when: python_environment_probe.rc != 0
  changed_when: true

- name: Install the Python packages, os-ken and Snakemake among them
  vars:
    python_environment_install: .venv/bin/python -m pip install --disable-pip-version-check --no-compile
  block:
    # The lists are complete, so --no-deps keeps out anything unpinned.
    - name: Install the pinned versions
      ansible.builtin.command:
        chdir: "{{ pazz_root }}"
        cmd: >-
          {{ python_environment_install }} --no-deps
          -r {{ 'requirements-test.txt' if pazz_with_tests | bool else 'requirements.txt' }}
      register: python_environment_pip
      changed_when: "'Successfully installed' in python_environment_pip.stdout"
  rescue:
    # A release may be withdrawn, or have no wheel for this Python.
    - name: Install the newest versions that pyproject.toml allows, since a pinned one is not to be had
      ansible.builtin.command:
        chdir: "{{ pazz_root }}"
        cmd: >-
          {{ python_environment_install }} editables hatchling
          --editable {{ '.[test]' if pazz_with_tests | bool else '.' }}
      changed_when: true

- name: Install PAZZ, editable
  ansible.builtin.command:
    chdir: "{{ pazz_root }}"
    cmd: .venv/bin/python -m pip install --disable-pip-version-check --no-deps --no-build-isolation --editable .
  when: python_environment_probe.rc != 0
  changed_when: true

# It pins another os-ken than PAZZ does.
- name: Install Faucet for the tests, in an environment of its own
  when: pazz_with_tests | bool
  ansible.builtin.shell:
    chdir: "{{ pazz_root }}"
    cmd: >-
      .venv/bin/python -m venv --clear .venv/faucet &&
      .venv/faucet/bin/pip install --disable-pip-version-check --no-compile
      -c tests/requirements-faucet.txt faucet
    creates: .venv/faucet/bin/faucet

# It is compiled here. Without it the report has a note in place of one baseline.
- name: Install PyEDA, the second BDD engine
  ansible.builtin.command:
    chdir: "{{ pazz_root }}"
    cmd: .venv/bin/python -m pip install --disable-pip-version-check --no-deps -r requirements-pyeda.txt
  environment:
    CFLAGS: -O2 -std=gnu11 -Wno-error=incompatible-pointer-types
  register: python_environment_pyeda
  changed_when: "'Successfully installed' in python_environment_pyeda.stdout"
  failed_when: false

- name: Say that PyEDA is left out
  ansible.builtin.debug:
    msg: "PyEDA did not build, so the comparison of engines goes without it: {{ python_environment_pyeda.stderr[-300:] }}"
  when: python_environment_pyeda.rc != 0

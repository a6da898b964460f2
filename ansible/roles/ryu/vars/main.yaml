---
ryu_environment: "{{ pazz_root }}/.venv/ryu"
ryu_note: "{{ pazz_root }}/.venv/ryu-not-installed.txt"
ryu_pip_install: ["{{ ryu_environment }}/bin/python", -m, pip, install, --disable-pip-version-check, --no-compile, --no-deps]

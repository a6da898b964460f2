---
ovs_fork_command: ["{{ pazz_python }}", -m, pazz.switches.ovs_build]
# The tests' oracle is the unpatched switch.
ovs_fork_builds: "{{ [[], ['--unpatched']] if pazz_with_tests | bool else [[]] }}"

---
- name: Install what needs root
  hosts: all
  gather_facts: false
  tags: [system]
  roles:
    - system_packages

- name: Allow trials where AppArmor limits user namespaces
  hosts: all
  gather_facts: false
  tags: [never, namespaces]
  roles:
    - user_namespaces

- name: Install what belongs to the user
  hosts: all
  gather_facts: false
  tags: [user]
  pre_tasks:
    - name: Start the builds
      ansible.builtin.import_role:
        name: ovs_fork
        tasks_from: start
  roles:
    - python_environment
    - ryu
    - ovs_fork

# Updates hosts in batches, and halts at the first that does not validate the release.
#
#   ansible-playbook -i hosts update.yml -e rev=v2 [-e service=web] [-e config=/path/to/tickwarden.toml]
- name: Update a service that tickwarden supervises
  hosts: all
  gather_facts: false
  serial: "{{ batches | default([1, '25%']) }}"
  any_errors_fatal: true
  tasks:
    - name: Move to the revision, and wait for the verdict
      ansible.builtin.command:
        argv: >-
          {{ [tickwarden | default('tickwarden'), '--json', 'update', 'start', '--now', '--rev=' ~ rev]
             + (['--config=' ~ config] if config is defined else [])
             + ([service] if service is defined else []) }}
        expand_argument_vars: false
      register: update
      failed_when: false
      changed_when: update.rc == 0 and (update.stdout | from_json).attempt.decision is not none

    - name: Halt unless it was validated
      ansible.builtin.fail:
        msg: "{{ update.stderr_lines[-3:] or update.msg }}"
      when: update.rc != 0 or (update.stdout | from_json).state != 'validated'

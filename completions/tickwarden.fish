# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_tickwarden_global_optspecs
    string join \n c/config= state-dir= json dry-run h/help V/version
end

function __fish_tickwarden_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_tickwarden_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_tickwarden_using_subcommand
    set -l cmd (__fish_tickwarden_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c tickwarden -n "__fish_tickwarden_needs_command" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_needs_command" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_needs_command" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -s V -l version -d 'Print version'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "add" -d 'Add a program to the config, and start it'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "remove" -d 'Stop services, and take them out of the config'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "import" -d 'Print a config for a crontab, a Procfile, or a file of supervisord or pm2'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "init" -d 'Write a commented starter config'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "install" -d 'Install the OS timer that runs the ticks'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "uninstall" -d 'Remove the OS timer; services go on running'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "tick" -d 'Detect, recover and escalate, once'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "detect" -d 'Look and record, and touch no service; exits 1 if anything is found'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "recover" -d 'Look, and start, stop or restart what needs it'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "escalate" -d 'Send the alerts that are due'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "status" -d 'Show each service\'s state, and what happens next'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "list" -d 'Show each service\'s state, and what happens next'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "ls" -d 'Show each service\'s state, and what happens next'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "ps" -d 'Show each service\'s state, and what happens next'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "show" -d 'Show all that is known of one service'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "jobs" -d 'List builds, hooks and other jobs, or show what one has printed'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "start" -d 'Start services, with a fresh restart budget'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "stop" -d 'Stop services until they are started again, across reboots'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "restart" -d 'Restart services, at no cost to their budget'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "reload" -d 'Have running services read their own settings again'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "signal" -d 'Send a signal to a service\'s program, past any shell in front of it'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "exec" -d 'Run a command in a service\'s folder and release, with its variables and user'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "pause" -d 'Hold tickwarden\'s actions, for maintenance'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "resume" -d 'End a pause'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "silence" -d 'Hold alerts for a time'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "logs" -d 'Show what services have printed'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "events" -d 'Show the journal: every finding, decision and result'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "incidents" -d 'List incidents, or show one\'s timeline'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "backlog" -d 'Group incidents by cause'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "heartbeat" -d 'Write or check a heartbeat file'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "doctor" -d 'Examine the setup, and mend what is safe to mend; exits 1 if a probe fails'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "update" -d 'Move a service to a new release, or back'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "components" -d 'List an app\'s plugins, or activate, deactivate, update or roll back one'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "self-check" -d 'Check that this binary can run this config on the present state, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "mode" -d 'Switch services to another of their modes, or show the modes'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "try" -d 'Gate, build, run and watch an edit of a service\'s code; a bad one is taken back'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "changed" -d 'Announce that a service\'s code has just been changed'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "known-good" -d 'List, mark or return to commits on which a service has run well'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "memory" -d 'Show memory use, and profile a leak'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "metrics" -d 'Print the state in Prometheus\'s text format'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "api" -d 'Answer one HTTP request on standard input and output'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "mcp" -d 'Serve the Model Context Protocol on standard input and output'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "completions" -d 'Print a shell\'s completion script'
complete -c tickwarden -n "__fish_tickwarden_needs_command" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand add" -s p -l port -d 'The port that it listens on, which it also gets as PORT' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand add" -l listen -d 'An address such as 0.0.0.0:8080, or a Unix socket\'s path, that tickwarden keeps open for it' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand add" -l health -d 'A URL that must answer while it is well; with --port or --listen, a path such as /health will do' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand add" -l env-file -d 'A file of NAME=value lines to give it; it gets few of this shell\'s variables' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand add" -l set -d 'Any other key of the service, as in memory.max=300M, env.DEBUG=1 or \'schedule=*/5 * * * *\'' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand add" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand add" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand add" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand add" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand add" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand remove" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand remove" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand remove" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand remove" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand remove" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand import" -l format -d 'What kind of file it is, where its name and content do not tell' -r -f -a "pm2\t'An ecosystem file, or the file that `pm2 save` writes'
supervisord\t'A supervisord.conf, or a file that it includes'
procfile\t'For foreman, honcho or Heroku'
crontab\t'A user\'s, as `crontab -l` prints it'
system-crontab\t'With a user on each line, as in /etc/crontab'"
complete -c tickwarden -n "__fish_tickwarden_using_subcommand import" -l env -d 'For pm2: also take the variables of env_NAME, as `pm2 start --env NAME` does' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand import" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand import" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand import" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand import" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand import" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand init" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand init" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand init" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand init" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand init" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -l systemd -d 'A systemd service and timer [the default where systemd runs]'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -l launchd -d 'A launchd job [the default on macOS]'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -l cron -d 'A crontab entry, which fires once a minute at most'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -l system -d 'For the whole machine, as root, and not for this user'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -l api -d 'Also serve the HTTP API on loopback, at the key api.port'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -l no-api -d 'Stop serving the HTTP API'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -l print -d 'Print the units, and install nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand install" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand uninstall" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand uninstall" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand uninstall" -l systemd -d 'A systemd service and timer [the default where systemd runs]'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand uninstall" -l launchd -d 'A launchd job [the default on macOS]'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand uninstall" -l cron -d 'A crontab entry, which fires once a minute at most'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand uninstall" -l system -d 'For the whole machine, as root, and not for this user'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand uninstall" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand uninstall" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand uninstall" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand tick" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand tick" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand tick" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand tick" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand tick" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand detect" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand detect" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand detect" -l nagios -d 'Answer as a Nagios plugin: one line, and exit 0 OK, 1 WARNING, 2 CRITICAL or 3 UNKNOWN'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand detect" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand detect" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand detect" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand recover" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand recover" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand recover" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand recover" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand recover" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand escalate" -l test -d 'Send a test message on every channel, or on the named ones; exits 1 if one fails' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand escalate" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand escalate" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand escalate" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand escalate" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand escalate" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand status" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand status" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand status" -s w -l watch -d 'Show it anew every second, until you interrupt it; with --json, one object on each line'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand status" -s a -l all -d 'Show every project of yours, wherever it is'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand status" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand status" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand status" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand list" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand list" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand list" -s w -l watch -d 'Show it anew every second, until you interrupt it; with --json, one object on each line'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand list" -s a -l all -d 'Show every project of yours, wherever it is'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand list" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand list" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand list" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ls" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ls" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ls" -s w -l watch -d 'Show it anew every second, until you interrupt it; with --json, one object on each line'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ls" -s a -l all -d 'Show every project of yours, wherever it is'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ls" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ls" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ls" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ps" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ps" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ps" -s w -l watch -d 'Show it anew every second, until you interrupt it; with --json, one object on each line'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ps" -s a -l all -d 'Show every project of yours, wherever it is'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ps" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ps" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand ps" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand show" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand show" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand show" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand show" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand show" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and not __fish_seen_subcommand_from show help" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and not __fish_seen_subcommand_from show help" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and not __fish_seen_subcommand_from show help" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and not __fish_seen_subcommand_from show help" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and not __fish_seen_subcommand_from show help" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and not __fish_seen_subcommand_from show help" -a "show" -d 'Print a job\'s output'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and not __fish_seen_subcommand_from show help" -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and __fish_seen_subcommand_from show" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and __fish_seen_subcommand_from show" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and __fish_seen_subcommand_from show" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and __fish_seen_subcommand_from show" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and __fish_seen_subcommand_from show" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and __fish_seen_subcommand_from help" -f -a "show" -d 'Print a job\'s output'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand jobs; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand start" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand start" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand start" -l wait -d 'Wait until they are healthy, or a task has ended, and not only until they run'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand start" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand start" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand start" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand stop" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand stop" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand stop" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand stop" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand stop" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand restart" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand restart" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand restart" -l wait -d 'Wait until they are healthy, or a task has ended, and not only until they run'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand restart" -l force -d 'Restart although the guard says that the service is busy'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand restart" -l rolling -d 'Restart one at a time, each healthy before the next, and halt at a failure'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand restart" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand restart" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand restart" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand reload" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand reload" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand reload" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand reload" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand reload" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand signal" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand signal" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand signal" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand signal" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand signal" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand exec" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand exec" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand exec" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand exec" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand exec" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand pause" -l for -d 'Resume by itself after this long [default: wait for `resume`]' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand pause" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand pause" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand pause" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand pause" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand pause" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand resume" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand resume" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand resume" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand resume" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand resume" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand silence" -l for -d 'For how long' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand silence" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand silence" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand silence" -l end -d 'End the silence now'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand silence" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand silence" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand silence" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand logs" -s n -l lines -d 'How many of the last lines to show, of each [default: 100, or all with --since or --until]' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand logs" -l since -d 'Only lines from then on: how long ago, as in 10m, or a local time, as in 04:00 or "2025-05-18 04:00"' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand logs" -l until -d 'Only lines up to then' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand logs" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand logs" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand logs" -s t -l timestamps -d 'Show when each line was written, which is known to within one tick'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand logs" -l no-marks -d 'Show only what the services printed, without the marks of starts and ends'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand logs" -s f -l follow -d 'Go on showing new lines; with --json, one object on each line'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand logs" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand logs" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand logs" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand events" -s n -l lines -d 'How many of the last events to show' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand events" -l since -d 'Only events of the last DURATION' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand events" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand events" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand events" -s f -l follow -d 'Go on showing new events; with --json, one object on each line'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand events" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand events" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand events" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and not __fish_seen_subcommand_from show help" -l subject -d 'Only this subject\'s incidents' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and not __fish_seen_subcommand_from show help" -l since -d 'Only incidents that were open in the last DURATION' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and not __fish_seen_subcommand_from show help" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and not __fish_seen_subcommand_from show help" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and not __fish_seen_subcommand_from show help" -l open -d 'Only incidents that are still open'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and not __fish_seen_subcommand_from show help" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and not __fish_seen_subcommand_from show help" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and not __fish_seen_subcommand_from show help" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and not __fish_seen_subcommand_from show help" -f -a "show" -d 'Show an incident\'s timeline: findings, actions, results and evidence'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and not __fish_seen_subcommand_from show help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and __fish_seen_subcommand_from show" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and __fish_seen_subcommand_from show" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and __fish_seen_subcommand_from show" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and __fish_seen_subcommand_from show" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and __fish_seen_subcommand_from show" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and __fish_seen_subcommand_from help" -f -a "show" -d 'Show an incident\'s timeline: findings, actions, results and evidence'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand incidents; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and not __fish_seen_subcommand_from done rebuild help" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and not __fish_seen_subcommand_from done rebuild help" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and not __fish_seen_subcommand_from done rebuild help" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and not __fish_seen_subcommand_from done rebuild help" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and not __fish_seen_subcommand_from done rebuild help" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and not __fish_seen_subcommand_from done rebuild help" -f -a "done" -d 'Mark a cause as dealt with; it reopens if it recurs'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and not __fish_seen_subcommand_from done rebuild help" -f -a "rebuild" -d 'Write the Markdown file and the SQLite database again, from the journal'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and not __fish_seen_subcommand_from done rebuild help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from done" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from done" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from done" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from done" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from done" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from rebuild" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from rebuild" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from rebuild" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from rebuild" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from rebuild" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from help" -f -a "done" -d 'Mark a cause as dealt with; it reopens if it recurs'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from help" -f -a "rebuild" -d 'Write the Markdown file and the SQLite database again, from the journal'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand backlog; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and not __fish_seen_subcommand_from write check help" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and not __fish_seen_subcommand_from write check help" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and not __fish_seen_subcommand_from write check help" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and not __fish_seen_subcommand_from write check help" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and not __fish_seen_subcommand_from write check help" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and not __fish_seen_subcommand_from write check help" -f -a "write" -d 'Write a heartbeat, atomically'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and not __fish_seen_subcommand_from write check help" -f -a "check" -d 'Check that a heartbeat is fresh; exits 1 if it is stale, missing or invalid'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and not __fish_seen_subcommand_from write check help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from write" -l file -d 'A file instead of a service; needs no config' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from write" -l field -d 'The JSON field that holds the time [default: the service\'s, or lastHeartbeat]' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from write" -l pid -d 'The process to name in it [default: the caller]' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from write" -l restart -d 'Ask for a planned restart, with an optional reason' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from write" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from write" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from write" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from write" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from write" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from check" -l file -d 'A file instead of a service; needs no config' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from check" -l field -d 'The JSON field that holds the time [default: the service\'s, or lastHeartbeat]' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from check" -l max-age -d 'The greatest age that is still fresh [default: the service\'s, or 60s]' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from check" -l format -d 'How to read the file [default: the service\'s, or auto]' -r -f -a "auto\t'An epoch, a date and time or JSON, by the look of it; the modification time if the file is empty'
mtime\t'The modification time, whatever the file holds'"
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from check" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from check" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from check" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from check" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from check" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from help" -f -a "write" -d 'Write a heartbeat, atomically'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from help" -f -a "check" -d 'Check that a heartbeat is fresh; exits 1 if it is stale, missing or invalid'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand heartbeat; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand doctor" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand doctor" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand doctor" -l fix -d 'Repair what is safe to repair, run your `fix` commands, and probe again'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand doctor" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand doctor" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand doctor" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -f -a "start" -d 'Move a service, and all that run from its releases, to a new release; exits 0 only if it was validated'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -f -a "check" -d 'Say whether the source has a newer revision; it changes nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -f -a "validate" -d 'Run the checks now, and commit or roll back'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -f -a "rollback" -d 'Return to the previous release, or undo the update that is under way'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -f -a "status" -d 'Show the releases, the attempt and the history'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -f -a "complete" -d 'Confirm by hand that a promoted root works'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -f -a "cancel" -d 'Drop the attempt and the queued request, going back if need be'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -f -a "defer" -d 'Put off an update that has not yet touched the service'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and not __fish_seen_subcommand_from start check validate rollback status complete cancel defer help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -l reason -d 'A note for the record' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -l rev -d 'The branch, tag or commit of a git source [default: the key rev, or the source\'s HEAD]' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -l sha256 -d 'The SHA-256 that a tarball must have' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -l detach -d 'Record the request and leave it to the ticks'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -l force -d 'Ignore the guard, damage to the previous release, and that the revision is active already'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -l manual -d 'Hold it in validation until `update validate` or the deadline'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -l candidate -d 'Hold it with the candidate running beside the old release, until `update validate`'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -l now -d 'Ignore min_interval'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from start" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from check" -l rev -d 'The branch, tag or commit of a git source [default: the key rev, or the source\'s HEAD]' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from check" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from check" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from check" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from check" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from check" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from validate" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from validate" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from validate" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from validate" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from validate" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from rollback" -l reason -d 'A note for the record' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from rollback" -l to -d 'The kept release to return to: its revision, tag or version' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from rollback" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from rollback" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from rollback" -l detach -d 'Record the request and leave it to the ticks'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from rollback" -l force -d 'Ignore the guard, damage to the previous release, and that the revision is active already'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from rollback" -l restore-data -d 'Put the snapshot of that release\'s data in place too; the newer data is kept'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from rollback" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from rollback" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from rollback" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from status" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from status" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from status" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from status" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from status" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from complete" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from complete" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from complete" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from complete" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from complete" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from cancel" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from cancel" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from cancel" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from cancel" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from cancel" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from defer" -l for -d 'For how long from now' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from defer" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from defer" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from defer" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from defer" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from defer" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from help" -f -a "start" -d 'Move a service, and all that run from its releases, to a new release; exits 0 only if it was validated'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from help" -f -a "check" -d 'Say whether the source has a newer revision; it changes nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from help" -f -a "validate" -d 'Run the checks now, and commit or roll back'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from help" -f -a "rollback" -d 'Return to the previous release, or undo the update that is under way'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from help" -f -a "status" -d 'Show the releases, the attempt and the history'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from help" -f -a "complete" -d 'Confirm by hand that a promoted root works'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from help" -f -a "cancel" -d 'Drop the attempt and the queued request, going back if need be'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from help" -f -a "defer" -d 'Put off an update that has not yet touched the service'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand update; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and not __fish_seen_subcommand_from list activate deactivate update rollback help" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and not __fish_seen_subcommand_from list activate deactivate update rollback help" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and not __fish_seen_subcommand_from list activate deactivate update rollback help" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and not __fish_seen_subcommand_from list activate deactivate update rollback help" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and not __fish_seen_subcommand_from list activate deactivate update rollback help" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and not __fish_seen_subcommand_from list activate deactivate update rollback help" -f -a "list" -d 'List the active release\'s components, and why any is not active'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and not __fish_seen_subcommand_from list activate deactivate update rollback help" -f -a "activate" -d 'Test, migrate and rehydrate a component, and add it to the active set; exits 1 if that fails'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and not __fish_seen_subcommand_from list activate deactivate update rollback help" -f -a "deactivate" -d 'Take a component out of the active set, across updates'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and not __fish_seen_subcommand_from list activate deactivate update rollback help" -f -a "update" -d 'Move one component to its installed version, with its data, while the app runs; exits 1 if it stays'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and not __fish_seen_subcommand_from list activate deactivate update rollback help" -f -a "rollback" -d 'Return one component to its previous version and that version\'s data, while the app runs'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and not __fish_seen_subcommand_from list activate deactivate update rollback help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from list" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from list" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from list" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from list" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from list" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from activate" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from activate" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from activate" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from activate" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from activate" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from deactivate" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from deactivate" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from deactivate" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from deactivate" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from deactivate" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from update" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from update" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from update" -l force -d 'Go on although the present version\'s `persist` fails'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from update" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from update" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from update" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from rollback" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from rollback" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from rollback" -l force -d 'Go on although the present version\'s `persist` fails'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from rollback" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from rollback" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from rollback" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from help" -f -a "list" -d 'List the active release\'s components, and why any is not active'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from help" -f -a "activate" -d 'Test, migrate and rehydrate a component, and add it to the active set; exits 1 if that fails'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from help" -f -a "deactivate" -d 'Take a component out of the active set, across updates'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from help" -f -a "update" -d 'Move one component to its installed version, with its data, while the app runs; exits 1 if it stays'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from help" -f -a "rollback" -d 'Return one component to its previous version and that version\'s data, while the app runs'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand components; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand self-check" -l with -d 'Check this file as if it stood in the config\'s place' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand self-check" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand self-check" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand self-check" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand self-check" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand self-check" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mode" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mode" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mode" -l detach -d 'Record the request and leave it to the ticks'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mode" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mode" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mode" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand try" -l for -d 'How long the edit must run well' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand try" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand try" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand try" -l force -d 'Restart although the guard says that the service is busy'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand try" -l detach -d 'Record the request and leave it to the ticks'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand try" -l result -d 'Try nothing, and show the verdict of the last try; exits 1 unless it has passed'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand try" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand try" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand try" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand changed" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand changed" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand changed" -l wait -d 'Wait for the builds and the restarts, and exit 1 if one fails'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand changed" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand changed" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand changed" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and not __fish_seen_subcommand_from list mark revert help" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and not __fish_seen_subcommand_from list mark revert help" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and not __fish_seen_subcommand_from list mark revert help" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and not __fish_seen_subcommand_from list mark revert help" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and not __fish_seen_subcommand_from list mark revert help" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and not __fish_seen_subcommand_from list mark revert help" -f -a "list" -d 'List the commits on which a service has run well, newest first'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and not __fish_seen_subcommand_from list mark revert help" -f -a "mark" -d 'Tag a commit as good'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and not __fish_seen_subcommand_from list mark revert help" -f -a "revert" -d 'Stash what is uncommitted, add a commit that restores a good tree, rebuild and restart'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and not __fish_seen_subcommand_from list mark revert help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from list" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from list" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from list" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from list" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from list" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from mark" -l rev -d 'The commit [default: HEAD, if nothing is uncommitted]' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from mark" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from mark" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from mark" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from mark" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from mark" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from revert" -l to -d 'The tag, or its number [default: the newest]' -r
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from revert" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from revert" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from revert" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from revert" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from revert" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from help" -f -a "list" -d 'List the commits on which a service has run well, newest first'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from help" -f -a "mark" -d 'Tag a commit as good'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from help" -f -a "revert" -d 'Stash what is uncommitted, add a commit that restores a good tree, rebuild and restart'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand known-good; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -f -a "status" -d 'Show what each watched service uses, and how that has gone'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -f -a "profile" -d 'Start, stop or repeat a profile'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -f -a "profiles" -d 'List the profiles that are kept'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -f -a "show" -d 'Show a profile\'s report'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -f -a "artifact" -d 'Print one of a profile\'s artifacts, or save it'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -f -a "publish" -d 'Post a profile\'s summary to the configured URL; exits 1 until it is acknowledged'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and not __fish_seen_subcommand_from status profile profiles show artifact publish help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from status" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from status" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from status" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from status" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from status" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profile" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profile" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profile" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profile" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profile" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profile" -f -a "start" -d 'Restart a service under its profiler; ticks do the rest'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profile" -f -a "stop" -d 'End the window now, collect, and return to normal'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profile" -f -a "retry" -d 'Take a profile again'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profile" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profiles" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profiles" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profiles" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profiles" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from profiles" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from show" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from show" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from show" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from show" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from show" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from artifact" -s o -l output -d 'A new file to save it in' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from artifact" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from artifact" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from artifact" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from artifact" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from artifact" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from publish" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from publish" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from publish" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from publish" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from publish" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from help" -f -a "status" -d 'Show what each watched service uses, and how that has gone'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from help" -f -a "profile" -d 'Start, stop or repeat a profile'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from help" -f -a "profiles" -d 'List the profiles that are kept'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from help" -f -a "show" -d 'Show a profile\'s report'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from help" -f -a "artifact" -d 'Print one of a profile\'s artifacts, or save it'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from help" -f -a "publish" -d 'Post a profile\'s summary to the configured URL; exits 1 until it is acknowledged'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand memory; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand metrics" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand metrics" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand metrics" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand metrics" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand metrics" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand api" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand api" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand api" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand api" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand api" -s h -l help -d 'Print help (see more with \'--help\')'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mcp" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mcp" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mcp" -l allow-control -d 'Also offer the tools that start, stop, pause and profile services, try an edit and switch modes and plugins'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mcp" -l allow-updates -d 'Also offer the tools that update or roll back a service or a plugin'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mcp" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mcp" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand mcp" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand completions" -s c -l config -d 'The config file [default: ./tickwarden.toml, then the XDG config folder, /etc/tickwarden, the parent folders, and the one of your projects that has the named service]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand completions" -l state-dir -d 'The state directory [default: the key state_dir, or one under the XDG state folder]' -r -F
complete -c tickwarden -n "__fish_tickwarden_using_subcommand completions" -l json -d 'Print JSON'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand completions" -l dry-run -d 'Show what would be done, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand completions" -s h -l help -d 'Print help'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "add" -d 'Add a program to the config, and start it'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "remove" -d 'Stop services, and take them out of the config'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "import" -d 'Print a config for a crontab, a Procfile, or a file of supervisord or pm2'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "init" -d 'Write a commented starter config'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "install" -d 'Install the OS timer that runs the ticks'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "uninstall" -d 'Remove the OS timer; services go on running'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "tick" -d 'Detect, recover and escalate, once'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "detect" -d 'Look and record, and touch no service; exits 1 if anything is found'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "recover" -d 'Look, and start, stop or restart what needs it'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "escalate" -d 'Send the alerts that are due'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "status" -d 'Show each service\'s state, and what happens next'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "show" -d 'Show all that is known of one service'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "jobs" -d 'List builds, hooks and other jobs, or show what one has printed'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "start" -d 'Start services, with a fresh restart budget'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "stop" -d 'Stop services until they are started again, across reboots'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "restart" -d 'Restart services, at no cost to their budget'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "reload" -d 'Have running services read their own settings again'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "signal" -d 'Send a signal to a service\'s program, past any shell in front of it'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "exec" -d 'Run a command in a service\'s folder and release, with its variables and user'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "pause" -d 'Hold tickwarden\'s actions, for maintenance'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "resume" -d 'End a pause'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "silence" -d 'Hold alerts for a time'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "logs" -d 'Show what services have printed'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "events" -d 'Show the journal: every finding, decision and result'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "incidents" -d 'List incidents, or show one\'s timeline'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "backlog" -d 'Group incidents by cause'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "heartbeat" -d 'Write or check a heartbeat file'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "doctor" -d 'Examine the setup, and mend what is safe to mend; exits 1 if a probe fails'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "update" -d 'Move a service to a new release, or back'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "components" -d 'List an app\'s plugins, or activate, deactivate, update or roll back one'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "self-check" -d 'Check that this binary can run this config on the present state, and change nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "mode" -d 'Switch services to another of their modes, or show the modes'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "try" -d 'Gate, build, run and watch an edit of a service\'s code; a bad one is taken back'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "changed" -d 'Announce that a service\'s code has just been changed'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "known-good" -d 'List, mark or return to commits on which a service has run well'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "memory" -d 'Show memory use, and profile a leak'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "metrics" -d 'Print the state in Prometheus\'s text format'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "api" -d 'Answer one HTTP request on standard input and output'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "mcp" -d 'Serve the Model Context Protocol on standard input and output'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "completions" -d 'Print a shell\'s completion script'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and not __fish_seen_subcommand_from add remove import init install uninstall tick detect recover escalate status show jobs start stop restart reload signal exec pause resume silence logs events incidents backlog heartbeat doctor update components self-check mode try changed known-good memory metrics api mcp completions help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from jobs" -f -a "show" -d 'Print a job\'s output'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from incidents" -f -a "show" -d 'Show an incident\'s timeline: findings, actions, results and evidence'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from backlog" -f -a "done" -d 'Mark a cause as dealt with; it reopens if it recurs'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from backlog" -f -a "rebuild" -d 'Write the Markdown file and the SQLite database again, from the journal'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from heartbeat" -f -a "write" -d 'Write a heartbeat, atomically'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from heartbeat" -f -a "check" -d 'Check that a heartbeat is fresh; exits 1 if it is stale, missing or invalid'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from update" -f -a "start" -d 'Move a service, and all that run from its releases, to a new release; exits 0 only if it was validated'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from update" -f -a "check" -d 'Say whether the source has a newer revision; it changes nothing'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from update" -f -a "validate" -d 'Run the checks now, and commit or roll back'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from update" -f -a "rollback" -d 'Return to the previous release, or undo the update that is under way'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from update" -f -a "status" -d 'Show the releases, the attempt and the history'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from update" -f -a "complete" -d 'Confirm by hand that a promoted root works'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from update" -f -a "cancel" -d 'Drop the attempt and the queued request, going back if need be'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from update" -f -a "defer" -d 'Put off an update that has not yet touched the service'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from components" -f -a "list" -d 'List the active release\'s components, and why any is not active'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from components" -f -a "activate" -d 'Test, migrate and rehydrate a component, and add it to the active set; exits 1 if that fails'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from components" -f -a "deactivate" -d 'Take a component out of the active set, across updates'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from components" -f -a "update" -d 'Move one component to its installed version, with its data, while the app runs; exits 1 if it stays'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from components" -f -a "rollback" -d 'Return one component to its previous version and that version\'s data, while the app runs'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from known-good" -f -a "list" -d 'List the commits on which a service has run well, newest first'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from known-good" -f -a "mark" -d 'Tag a commit as good'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from known-good" -f -a "revert" -d 'Stash what is uncommitted, add a commit that restores a good tree, rebuild and restart'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from memory" -f -a "status" -d 'Show what each watched service uses, and how that has gone'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from memory" -f -a "profile" -d 'Start, stop or repeat a profile'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from memory" -f -a "profiles" -d 'List the profiles that are kept'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from memory" -f -a "show" -d 'Show a profile\'s report'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from memory" -f -a "artifact" -d 'Print one of a profile\'s artifacts, or save it'
complete -c tickwarden -n "__fish_tickwarden_using_subcommand help; and __fish_seen_subcommand_from memory" -f -a "publish" -d 'Post a profile\'s summary to the configured URL; exits 1 until it is acknowledged'

function __tickwarden_names
    tickwarden __names (commandline -opc)[2..] 2>/dev/null
end
complete -c tickwarden -f -n '__tickwarden_names | string length -q' -a '(__tickwarden_names)'

//! What a quiet tick must not do.

use crate::support::*;

#[test]
#[ignore = "needs strace"]
fn a_quiet_tick_syncs_nothing_spawns_nothing_and_reads_neither_certificates_nor_history() {
    let (hook, port) = (Server::ok(), free_port());
    let env = Env::new(&format!(
        "[service.web]\ncommand = ['puppet']\nport = {port}\nhealth = {{ http = 'http://127.0.0.1:{{port}}/' }}\nmemory.max = '1G'\n\
         [check.merge]\nkind = 'merge'\nrepo = 'repo'\nbase = 'main'\nbranches = 'verified/*'\nevery = '1ms'\n\
         [check.head]\nkind = 'progress'\nrepo = 'repo'\nunchanged_for = '1h'\nevery = '1ms'\n{}",
        hook.channel()
    ));
    env.write("repo/file", "1");
    commit(&env, "repo", "first");
    env.sh("git -C repo branch verified/a");
    env.healthy("web");
    env.tick();
    let calls = env.sh("strace -ff -y -s 0 -o trace -e trace=%file,read,pread64,fsync,fdatasync,syncfs tickwarden tick; cat trace.*");
    assert!(
        calls.contains("state.json")
            && calls.contains("heads/verified/a")
            && calls.matches("execve(").count() == 1,
        "{calls}"
    );
    for costly in ["sync(", "syncfs(", "/ssl", "backlog"] {
        assert!(!calls.contains(costly), "{costly} in {calls}");
    }
    // A tick whose probes are slow lets go of the lock, and then reads what others have added: here, nothing.
    for read in calls.lines().filter(|call| call.contains("read") && call.contains("journal")) {
        assert!(read.ends_with("= 0"), "{read}");
    }
}

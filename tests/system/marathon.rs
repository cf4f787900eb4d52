//! `examples/marathon`: six faults, and all the work gets done through ticks alone.

use crate::support::*;

#[test]
#[ignore = "needs python3"]
fn the_engine_finishes_its_work_after_each_fault() {
    let (env, []) = example("marathon", []);
    env.sh("./engine.py setup");
    let faults = [
        ("stall", "stalled"),
        ("wedge", "wedged"),
        ("diverge", "unmerged"),
        ("orphan", "orphans"),
        ("toolchain", "toolchain"),
        ("freeze", "ticking"),
    ];
    for (fault, check) in faults {
        env.sh(&format!("./engine.py break {fault}; ./engine.py add 2"));
        let repaired = || {
            env.incidents()
                .iter()
                .any(|incident| incident["subject"] == check && incident["healed_by"] == "repair")
        };
        env.tick_until(&format!("{check} is repaired and the work is done"), || {
            repaired() && env.sh("./engine.py left") == "0"
        });
    }
    assert_eq!(env.sh("cat repo/item-* | grep -c built"), "12");
    assert_eq!(env.sh("cd repo; git show $(git for-each-ref --format='%(refname)' refs/tickwarden/kept | head -1):notes-1"), "half an idea");
    assert!(
        env.processes("work orphan").is_empty()
            && env.incidents().iter().all(|incident| incident["escalated"] == false)
    );
}

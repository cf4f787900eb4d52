//! What SELinux's usual policy forbids.

use std::path::Path;

use super::host;

/// Whether it is enforced, and the program has the label of a home's or a temporary folder's files. `mv` keeps that label.
pub fn keeps_systemd_from_running(program: &Path) -> bool {
    if !std::fs::read("/sys/fs/selinux/enforce").is_ok_and(|mode| mode.starts_with(b"1")) {
        return false;
    }
    let (program, mut label) = (host::real_path(program).unwrap_or(program.to_owned()), [0_u8; 256]);
    match rustix::fs::getxattr(&program, "security.selinux", &mut label[..]) {
        Ok(length) => {
            let label = String::from_utf8_lossy(&label[..length]);
            label.split(':').nth(2).is_some_and(|kind| kind.contains("home_") || kind.ends_with("tmp_t"))
        }
        Err(_) => [host::home(), "/home".into(), "/root".into()].iter().any(|home| program.starts_with(home)),
    }
}

//! The umask and the limit on open files: what the caller has, and what a child can be given.

use nix::sys::resource::{Resource, getrlimit, rlim_t, setrlimit};
use nix::sys::stat::{Mode, umask};

use crate::model::surroundings::{FileLimit, OpenFiles, Pinned, Umask, is_pinned_variable};

/// More than Linux gives a process by default, for a caller that has no limit at all.
const MOST_FILES: u32 = 1 << 20;

/// Only for a process that has no second thread, since the umask cannot be read without being set.
pub fn present() -> Pinned {
    let mask = umask(Mode::S_IRWXG | Mode::S_IRWXO);
    umask(mask);
    let (soft, _) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or((1024, 1024));
    let variables = std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
    Pinned {
        umask: Umask(u16::try_from(mask.bits() & 0o777).unwrap_or(0o022)),
        open_files: OpenFiles(u32::try_from(soft).unwrap_or(MOST_FILES).clamp(16, MOST_FILES).into()),
        variables: variables.filter(|(name, _)| is_pinned_variable(name)).collect(),
    }
}

/// What a child is to set, worked out before the fork.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    umask: Option<Umask>,
    /// Soft and hard.
    open_files: Option<[rlim_t; 2]>,
}

impl Limits {
    pub fn new(umask: Option<Umask>, files: Option<FileLimit>) -> Result<Limits, String> {
        let Some(limit @ (FileLimit::Exactly(wanted) | FileLimit::UpTo(wanted))) = files else {
            return Ok(Limits { umask, open_files: None });
        };
        let wanted = rlim_t::try_from(wanted.0).unwrap_or(rlim_t::MAX);
        let (soft, mut hard) = getrlimit(Resource::RLIMIT_NOFILE).map_err(|error| error.to_string())?;
        // Only trying tells whether the hard limit may be raised. Raising our own does no harm.
        if wanted > hard && setrlimit(Resource::RLIMIT_NOFILE, soft, wanted).is_ok() {
            hard = wanted;
        }
        if wanted > hard && matches!(limit, FileLimit::Exactly(_)) {
            return Err(format!("`open_files` is {wanted}, and the system allows this user {hard}"));
        }
        Ok(Limits { umask, open_files: Some([wanted.min(hard), hard]) })
    }

    /// It is async-signal-safe, so it may run between `fork` and `exec`.
    pub fn apply(self) {
        if let Some(Umask(mask)) = self.umask {
            umask(Mode::from_bits_truncate(mask.into()));
        }
        if let Some([soft, hard]) = self.open_files {
            // macOS has a lower ceiling than its hard limit says. The inherited limit is better than no start.
            let _ = setrlimit(Resource::RLIMIT_NOFILE, soft, hard);
        }
    }
}

//! What the judge is told.

/// A program keeps its number through every edit and rename.
pub type ProgramId = usize;
pub type ProcessId = u64;
pub type JobId = u64;
/// The number of the update that has fetched a release.
pub type ReleaseId = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CopyId {
    pub program: ProgramId,
    pub index: usize,
}

impl std::fmt::Display for CopyId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "s{}.{}", self.program, self.index)
    }
}

/// What the config says of a program.
#[derive(Clone, Debug, Default)]
pub struct Program {
    /// None once it has been removed.
    pub copies: usize,
    pub depends_on: Option<ProgramId>,
    pub is_task: bool,
    /// A task that runs every two minutes, and not at a start.
    pub is_job: bool,
    /// `autostart = false`.
    pub awaits_start: bool,
    pub has_stop_command: bool,
    pub is_external: bool,
    pub has_preflight: bool,
    /// The program from whose releases it runs, which may be itself.
    pub app: Option<ProgramId>,

    /// It has been renamed, and the config does not name its old folder.
    pub has_left_its_data: bool,
    pub has_two_ports: bool,
    /// Its copies share one socket.
    pub has_listen: bool,
    pub has_smoke: bool,
    pub has_root: bool,
    pub has_probe: bool,
    pub has_heartbeat: bool,
    pub is_in_group: bool,
    /// `on_reboot = "keep"`.
    pub keeps_at_reboot: bool,
    /// In milliseconds.
    pub alert_after: u64,
    /// How often its settings have been edited.
    pub edits: usize,
}

#[derive(Clone, Debug)]
pub enum Happening {
    /// The host has been awake for this many milliseconds more.
    TimePasses(u64),
    Configured(Vec<Program>),
    /// A command has been accepted.
    Asked(Request, Vec<CopyId>),
    /// What follows is the doing of a tick or a wake-up.
    Tick,
    /// A tick runs every probe, and so knows who serves.
    Probed,
    /// It has not been killed.
    TickEnded,

    Launched(ProcessId, Launch),
    /// It answers requests from now on.
    Serves(ProcessId),
    /// It fails its probe, is over a limit or has stopped listening, through a fault of its own.
    Ails(ProcessId, Ailment),
    LogsErrors(ProgramId, ReleaseId),
    Ended(ProcessId, End),
    /// `master` is the family's main process, if that lives.
    StopSignal {
        family: ProcessId,
        targets: Vec<i32>,
        master: Option<i32>,
    },
    StopCommand(ProcessId),
    SocketClosed(ProgramId),
    JobBegan(JobId, Job),
    JobEnded(JobId, JobEnd),
    /// It begins or ends.
    Obstacle(ProgramId, Obstacle, bool),
    Reboot,
    /// For longer than any stop may take.
    Slept,
    /// A command is killed between its save and its actions, which would have begun these jobs.
    Killed(Vec<Job>),
    Journalled(Statement),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    Start,
    Restart,
    RollingRestart,
    Stop,
    /// By one of the service's own processes, so that a reboot ends it.
    StopItself,
    Pause,
    Resume,
    Update {
        release: ReleaseId,
        waits_for_validate: bool,
    },
    Validate,
    /// Or a cancellation.
    Rollback,
    Mode,
    Try,
    Other,
}

#[derive(Clone, Debug)]
pub struct Launch {
    pub copy: CopyId,
    /// One that it opens itself.
    pub port: Option<u16>,
    /// Its program has `listen`, and it does not get the shared socket.
    pub is_private: bool,
    pub release: Option<ReleaseId>,
    /// Where its releases and data are.
    pub data: Option<String>,
    pub edits: usize,
    pub needs_build: bool,
    pub is_profiled: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ailment {
    Leak,
    Deaf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Signalled,
    Success,
    Crash,
    /// It has crashed for want of what it depends on.
    Starved,
    /// Nothing records how.
    Unrecorded,
}

#[derive(Clone, Debug)]
pub struct Job {
    pub program: ProgramId,
    pub kind: JobKind,
    pub timeout: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum JobKind {
    Fetch {
        release: ReleaseId,
        data: String,
    },
    Build,
    /// `git.rebuild`, which no mode's start waits for.
    Rebuild,
    Preflight,
    /// Or `validate`.
    Smoke,
    Migrate,
    /// For these ports. A copy that is drained may fail its probe on purpose, so nobody looks at it.
    Drain(Vec<u16>),
    /// `on_switch`, for these ports.
    Point(Vec<u16>),
    /// While the old release serves.
    MigrateLive,
    Snapshot,
    /// Puts the snapshot back, although nobody has asked for that.
    UndoMigration,
    /// The same at the operator's request, or the way back from it.
    RestoreData,
    /// Removes every release but these.
    Prune(Vec<ReleaseId>),
    ChangeCode,
    DisposeComponents,
    ActivateComponents,
    MigrateComponents,
    /// The command that starts an external service.
    Summon,
    StopCommand,
    /// A poll or a check's reading, of which there is always another.
    Look,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JobEnd {
    Passed,
    Failed,
    /// It has failed for want of what its program depends on.
    Starved,
    Killed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Obstacle {
    MissingProgram,
    /// It is there, and each launch fails all the same.
    FailingLaunch,
    BusyGuard,
    Stranger {
        port: u16,
    },
}

/// What tickwarden says that it has decided or found.
#[derive(Clone, Debug)]
pub enum Statement {
    Starts(CopyId, Why),
    Stops(ProcessId, Why),
    /// The last stop for a restart will not be made.
    KeepsRunning(CopyId),

    GaveUp(CopyId),
    /// Its members stay down, whatever they were being stopped for.
    GroupGaveUp(Vec<CopyId>),
    Switches {
        program: ProgramId,
        is_warm: bool,
    },
    UpdateEnded {
        program: ProgramId,
        release: ReleaseId,
        end: UpdateEnd,
    },
    RollsBackByItself(ProgramId),
    Paged {
        incident: u64,
        about: Vec<CopyId>,
        is_outage: bool,
    },
    Resolved {
        incident: u64,
        /// It is not closed for a stop, an edit or another incident.
        claims_recovery: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UpdateEnd {
    Validated,
    Failed,
    Cancelled,
}

/// The reason that is given for a start or a stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Why {
    FirstStart,
    Operator,
    Failure,
    /// A failure whose exit status is not known.
    Guess,
    Leak,
    Edit,
    Removed,
    /// `restart_at`, or a new build.
    Planned,
    /// `schedule`.
    Scheduled,
    Reboot,
    /// By a group or a check.
    Neighbour,
    Dependency,
    Mode,
    /// Onto an edit under `try`.
    Try,
    Profile,
    EndOfProfile,
    Update,
    /// A rollback, or the warm switch of a rolling restart.
    OtherSwitch,
    /// Any other that nobody has asked for.
    Automatic,
    Other,
}

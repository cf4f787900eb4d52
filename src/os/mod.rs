//! The operating system: processes, clocks, sockets, HTTP and timer units. All `unsafe` code is here.
#![allow(unsafe_code)]

pub mod addresses;
pub mod clock;
pub mod command;
pub mod config_path;
pub mod connection;
pub mod detach;
pub mod disk;
pub mod failpoint;
pub mod git;
pub mod host;
pub mod http;
pub mod launch;
pub mod limits;
pub mod lookup;
pub mod mark;
pub mod memory;
pub mod parallel;
pub mod pidfile;
pub mod port;
pub mod selinux;
pub mod shortage;
pub mod signal;
pub mod socket;
pub mod spawn;
pub mod sqlite;
pub mod stop;
pub mod table;
pub mod timer;
pub mod tmux;
pub mod trust;
pub mod unit;
pub mod watchdog;

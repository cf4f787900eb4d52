//! The part of tickwarden that only computes. It is no public API.
//!
//! It depends on nothing that reaches the system, and `clippy.toml` forbids what the standard library has for that.

#![forbid(unsafe_code)]

pub mod config;
pub mod model;
pub mod plan;
pub mod stored;

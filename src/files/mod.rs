//! Reads what users write and what a config names: the config, env files, secrets, manifests and other supervisors' files.

pub mod env_file;
pub mod file;
pub mod import;
mod known_secrets;
pub mod manifest;
pub mod secret;
pub mod source;
pub mod variables;
pub mod warnings;
pub mod zone;

pub use known_secrets::Secrets;
pub use secret::ReadSecret;

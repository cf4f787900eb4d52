//! Has the linker put the code of a quiet tick in one place.
//!
//! The kernel maps a program's file in pieces of 64 KiB or more. Spread over the whole file, the tick's code would
//! take twice the memory. `packaging/hot-code` writes the list, and a stale one costs nothing but that memory.

use std::env::var;
use std::path::Path;
use std::process::Command;

const SCRIPT: &str = "packaging/hot-code.ld";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    tell("rerun-if-changed", SCRIPT);
    if var("PROFILE")? == "release" && var("CARGO_CFG_TARGET_OS")? == "linux" {
        let argument = format!("-T{}/{SCRIPT}", var("CARGO_MANIFEST_DIR")?);
        if linker_takes(&argument)? {
            tell("rustc-link-arg-bins", &argument);
        }
    }
    Ok(())
}

#[allow(clippy::print_stdout)]
fn tell(key: &str, value: &str) {
    println!("cargo::{key}={value}");
}

/// lld and GNU ld do. gold and mold do not, and must build it all the same.
fn linker_takes(argument: &str) -> Result<bool, Box<dyn std::error::Error>> {
    let source = Path::new(&var("OUT_DIR")?).join("trial.rs");
    std::fs::write(&source, "fn main() {}")?;
    let trial = Command::new(var("RUSTC")?)
        .args(var("CARGO_ENCODED_RUSTFLAGS")?.split('\x1f').filter(|flag| !flag.is_empty()))
        .args(var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")))
        .args(["--target", &var("TARGET")?, &format!("-Clink-arg={argument}"), "-o"])
        .args([&source.with_extension(""), &source])
        .output()?;
    Ok(trial.status.success())
}

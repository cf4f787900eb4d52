//! A release from a tarball, which is unpacked only inside the slot.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Component, Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::act::runner::{Runner, refuse};
use crate::files::file;
use crate::model::command::Output;
use crate::model::job::Fetch;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::os::http::Request;
use crate::store::manifest::{self, Seal};
use crate::store::{files_in, folder};

const MOST_REDIRECTS: usize = 5;
const MOST_ENTRIES: usize = 1_000_000;

/// Reads the tarball through, and keeps nothing of it.
pub fn checksum(source: &str, max_size: Size, timeout: Span) -> Result<String, Output> {
    let (mut source, mut hash, mut buffer) =
        (open(source, timeout)?.take(max_size.0), Sha256::new(), vec![0; 64 << 10]);
    loop {
        match source.read(&mut buffer)? {
            0 => return Ok(manifest::hex(hash)),
            length => hash.update(&buffer[..length]),
        }
    }
}

/// Returns the tarball's SHA-256, which is its revision.
pub fn unpack(runner: &Runner, order: &Fetch, dir: &Path) -> Result<String, Output> {
    // A private copy, so that what is unpacked is what was checked.
    let copy = dir.with_added_extension("download");
    let mut source = open(&order.source, runner.time_left())?.take(order.max_size.0.saturating_add(1));
    if io::copy(&mut source, &mut File::create(&copy)?)? > order.max_size.0 {
        return refuse(format!("the tarball is larger than max_size ({})", order.max_size));
    }
    let sha256 = Seal::of(&copy)?.sha256;
    if let Some(expected) = order.sha256.as_ref().filter(|expected| expected.0 != sha256) {
        return refuse(format!("the tarball's SHA-256 is {sha256}, and not {}", expected.0));
    }
    extract(&copy, dir, order.max_size)
        .or_else(|error| refuse(format!("cannot unpack the tarball: {:#}", anyhow::Error::new(error))))?;
    fs::remove_file(&copy)?;
    if order.strip_top {
        let is_folder = |path: &PathBuf| path.symlink_metadata().is_ok_and(|it| it.is_dir());
        let Some([top]) =
            <[PathBuf; 1]>::try_from(files_in(dir).collect::<Vec<_>>()).ok().filter(|[top]| is_folder(top))
        else {
            return refuse("strip_top is set, but the tarball does not hold exactly one folder");
        };
        fs::rename(top, &copy)?;
        folder::remove_tree(dir)?;
        fs::rename(&copy, dir)?;
    }
    Ok(sha256)
}

fn open(source: &str, timeout: Span) -> Result<Box<dyn Read>, Output> {
    let Ok(mut url) = url::Url::parse(source) else {
        let (file, _) =
            file::open(source.as_ref()).or_else(|error| refuse(format!("cannot read {source}: {error}")))?;
        return Ok(Box::new(file));
    };
    if let ("file", Ok(path)) = (url.scheme(), url.to_file_path()) {
        return open(&path.to_string_lossy(), timeout);
    }
    for _ in 0..=MOST_REDIRECTS {
        let response = Request::get(url.clone(), timeout)
            .open()
            .or_else(|cause| refuse(format!("cannot download the tarball: {cause}")))?;
        let next =
            response.headers().get("location").and_then(|location| url.join(location.to_str().ok()?).ok());
        match (response.status(), next) {
            (status, _) if status.is_success() => return Ok(Box::new(response)),
            (status, Some(next))
                if status.is_redirection() && (url.scheme() == "http" || next.scheme() == "https") =>
            {
                url = next
            }
            (status, _) => return refuse(format!("cannot download the tarball: status {}", status.as_u16())),
        }
    }
    refuse("cannot download the tarball: too many redirects")
}

fn extract(tarball: &Path, dir: &Path, max_size: Size) -> io::Result<()> {
    let mut reader = BufReader::new(File::open(tarball)?);
    let stream: Box<dyn Read> = match reader.fill_buf()? {
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(reader)),
        [0xfd, b'7', ..] | [b'B', b'Z', b'h', ..] | [0x28, 0xb5, ..] | [b'P', b'K', 3, 4, ..] | [] => {
            return Err(io::Error::other("only .tar and .tar.gz are supported"));
        }
        _ => Box::new(reader),
    };
    let (mut archive, mut total) = (tar::Archive::new(stream), Size(0));
    for (number, entry) in archive.entries()?.enumerate() {
        let mut entry = entry?;
        let (path, kind) = (entry.path()?.into_owned(), entry.header().entry_type());
        total = total + Size(entry.size());
        if total > max_size || number >= MOST_ENTRIES {
            return Err(io::Error::other(format!(
                "it unpacks to more than max_size ({max_size}) or a million files"
            )));
        }
        if !(kind.is_file() || kind.is_dir() || kind.is_symlink() || kind.is_hard_link()) {
            continue;
        }
        // `unpack_in` also refuses to write through a link that leads out.
        let stays_inside =
            path.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
        if !stays_inside || !entry.unpack_in(dir)? {
            return Err(io::Error::other(format!("{} lies outside the slot", path.display())));
        }
    }
    // gzip's checksum is at the very end.
    io::copy(&mut archive.into_inner().take(max_size.0), &mut io::sink()).map(drop)
}

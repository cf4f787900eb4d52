//! A release from a tarball, which is unpacked only inside the slot.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Component, Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::act::runner::{Runner, refuse};
use crate::files::file;
use crate::model::command::Output;
use crate::model::job::Fetch;
use crate::model::mark::Fingerprint;
use crate::model::size::Size;
use crate::model::time::Span;
use crate::model::update::Download;
use crate::os::http::Request;
use crate::store::manifest::{self, Seal};
use crate::store::{files_in, folder};

const MOST_REDIRECTS: usize = 5;
const MOST_ENTRIES: usize = 1_000_000;

/// Reads the tarball through and keeps nothing of it, unless its server says that it is still the same as `last`.
pub fn look(
    source: &str,
    max_size: Size,
    timeout: Span,
    last: Option<&Download>,
) -> Result<Download, Output> {
    let (content, mut download) = match (open(source, timeout, last)?, last) {
        (Opened::Unchanged, Some(last)) => return Ok(last.clone()),
        (opened, _) => opened.content()?,
    };
    let (mut source, mut hash, mut buffer) = (content.take(max_size.0), Sha256::new(), vec![0; 64 << 10]);
    while let length @ 1.. = source.read(&mut buffer)? {
        hash.update(&buffer[..length]);
    }
    download.sha256 = manifest::hex(hash);
    Ok(download)
}

/// Returns the tarball's SHA-256, which is its revision.
pub fn unpack(runner: &Runner, order: &Fetch, dir: &Path) -> Result<String, Output> {
    // A private copy, so that what is unpacked is what was checked.
    let copy = dir.with_added_extension("download");
    let mut source =
        open(&order.source, runner.time_left(), None)?.content()?.0.take(order.max_size.0.saturating_add(1));
    if io::copy(&mut source, &mut File::create(&copy)?)? > order.max_size.0 {
        return refuse(format!("the tarball is larger than max_size ({})", order.max_size));
    }
    let sha256 = Seal::of(&copy)?.sha256;
    if let Some(expected) = order.sha256.as_ref().filter(|expected| expected.0 != sha256) {
        return refuse(format!("the tarball's SHA-256 is {sha256}, and not {}", expected.0));
    }
    fill(order, &copy, dir).map_err(|failure| super::refusal_of(&sha256, failure))?;
    Ok(sha256)
}

fn fill(order: &Fetch, copy: &Path, dir: &Path) -> Result<(), Output> {
    extract(copy, dir, order.max_size)
        .or_else(|error| refuse(format!("cannot unpack the tarball: {:#}", anyhow::Error::new(error))))?;
    fs::remove_file(copy)?;
    if order.strip_top {
        let is_folder = |path: &PathBuf| path.symlink_metadata().is_ok_and(|it| it.is_dir());
        let Some([top]) =
            <[PathBuf; 1]>::try_from(files_in(dir).collect::<Vec<_>>()).ok().filter(|[top]| is_folder(top))
        else {
            return refuse("strip_top is set, but the tarball does not hold exactly one folder");
        };
        fs::rename(top, copy)?;
        folder::remove_tree(dir)?;
        fs::rename(copy, dir)?;
    }
    Ok(())
}

enum Opened {
    /// With what its server knows it by. The checksum is still to come.
    Content(Box<dyn Read>, Download),
    Unchanged,
}

impl Opened {
    fn content(self) -> Result<(Box<dyn Read>, Download), Output> {
        match self {
            Opened::Content(content, download) => Ok((content, download)),
            Opened::Unchanged => refuse("cannot download the tarball: status 304"),
        }
    }
}

/// A date has whole seconds, so it shows a change only once its second is over.
fn validators(headers: &http::HeaderMap) -> Download {
    let header = |name: &str| Some(headers.get(name)?.to_str().ok()?.to_owned()).filter(|it| it.len() <= 200);
    let date = |name: &str| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(header(name)?).ok();
    let is_settled = date("last-modified").zip(date("date")).is_some_and(|(changed, now)| changed < now);
    // nginx makes its ETag from that date and the length.
    let is_trusted = is_settled || date("last-modified").is_none();
    Download {
        etag: header("etag").filter(|_| is_trusted),
        last_modified: header("last-modified").filter(|_| is_settled),
        ..Download::default()
    }
}

fn open(source: &str, timeout: Span, last: Option<&Download>) -> Result<Opened, Output> {
    let Ok(mut url) = url::Url::parse(source) else {
        let (file, _) =
            file::open(source.as_ref()).or_else(|error| refuse(format!("cannot read {source}: {error}")))?;
        return Ok(Opened::Content(Box::new(file), Download::default()));
    };
    if let ("file", Ok(path)) = (url.scheme(), url.to_file_path()) {
        return open(&path.to_string_lossy(), timeout, None);
    }
    for _ in 0..=MOST_REDIRECTS {
        let mut request = Request::get(url.clone(), timeout);
        // Behind a redirect there may be another file now, with an older date.
        let is_same_file = |it: &&Download| it.url == Fingerprint::of([url.path()]);
        if let Some(Download { etag, last_modified, .. }) = last.filter(is_same_file) {
            request.headers.extend(etag.clone().map(|it| ("If-None-Match".into(), it)));
            request.headers.extend(last_modified.clone().map(|it| ("If-Modified-Since".into(), it)));
        }
        let response =
            request.open().or_else(|cause| refuse(format!("cannot download the tarball: {cause}")))?;
        let next =
            response.headers().get("location").and_then(|location| url.join(location.to_str().ok()?).ok());
        match (response.status(), next) {
            (http::StatusCode::NOT_MODIFIED, _) => return Ok(Opened::Unchanged),
            (status, _) if status.is_success() => {
                let download =
                    Download { url: Fingerprint::of([url.path()]), ..validators(response.headers()) };
                return Ok(Opened::Content(Box::new(response), download));
            }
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

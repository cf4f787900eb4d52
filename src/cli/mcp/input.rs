//! Standard input, with a limit on the length of a line. The library would keep one of any length.

use std::io::{self, BufRead, Read, Write};

use serde_json::json;
use tokio::io::{AsyncWriteExt, DuplexStream};

use crate::model::size::Size;

const LONGEST_LINE: Size = Size::mib(1);
const INVALID_REQUEST: i32 = -32600;

/// A longer line is answered with an error and dropped, and the session goes on.
pub fn limited() -> DuplexStream {
    let ((reader, mut writer), runtime) = (tokio::io::duplex(64 << 10), tokio::runtime::Handle::current());
    tokio::task::spawn_blocking(move || -> io::Result<()> {
        let mut input = io::stdin().lock();
        loop {
            let mut line = Vec::new();
            if input.by_ref().take(LONGEST_LINE.0 + 1).read_until(b'\n', &mut line)? == 0 {
                return Ok(());
            }
            if line.len() <= LONGEST_LINE.as_usize() || line.ends_with(b"\n") {
                runtime.block_on(writer.write_all(&line))?;
                continue;
            }
            let message = format!("the line is too long; the limit is {LONGEST_LINE}");
            let error =
                json!({"jsonrpc": "2.0", "id": null, "error": {"code": INVALID_REQUEST, "message": message}});
            io::stdout().write_all(format!("{error}\n").as_bytes())?;
            input.skip_until(b'\n')?;
        }
    });
    reader
}

//! One HTTP request from bytes, and one response to bytes.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Method, StatusCode};
use serde::Serialize;
use serde_json::json;

use crate::model::size::Size;

/// The limit of the head, and that of the body.
const MOST: Size = Size::kib(16);
const MOST_HEADERS: usize = 64;

#[derive(Debug)]
pub struct Request {
    pub method: Method,
    pub path: String,
    pub query: String,
    headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Request {
    /// `None` also if it is there twice, since a proxy may have believed the other one.
    pub fn header(&self, name: HeaderName) -> Option<&str> {
        let mut values = self.headers.get_all(name).into_iter();
        values.next().filter(|_| values.next().is_none())?.to_str().ok()
    }

    pub fn read(input: &mut impl Read) -> Result<Request, Response> {
        let mut bytes = Vec::new();
        let mut request = loop {
            match Request::parse_head(&bytes)? {
                Some(request) => break request,
                None if bytes.len() >= MOST.as_usize() => return Err(head_too_large()),
                None => read_more(input, &mut bytes, MOST.as_usize())?,
            }
        };
        let length = request.length()?;
        while request.body.len() < length {
            read_more(input, &mut request.body, length)?;
        }
        request.body.truncate(length);
        Ok(request)
    }

    fn parse_head(bytes: &[u8]) -> Result<Option<Request>, Response> {
        let mut fields = [httparse::EMPTY_HEADER; MOST_HEADERS];
        let mut head = httparse::Request::new(&mut fields);
        let end = match head.parse(bytes) {
            Ok(httparse::Status::Complete(end)) => end,
            Ok(httparse::Status::Partial) => return Ok(None),
            Err(httparse::Error::TooManyHeaders) => return Err(head_too_large()),
            Err(error) => return Err(malformed(error)),
        };
        let mut headers = HeaderMap::new();
        for field in head.headers.iter() {
            let name = HeaderName::from_bytes(field.name.as_bytes()).map_err(malformed)?;
            headers.append(name, HeaderValue::from_bytes(field.value).map_err(malformed)?);
        }
        let target = head.path.unwrap_or_default();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let method = head.method.unwrap_or_default().parse().map_err(malformed)?;
        Ok(Some(Request {
            method,
            path: path.into(),
            query: query.into(),
            headers,
            body: bytes[end..].into(),
        }))
    }

    fn length(&self) -> Result<usize, Response> {
        if self.headers.contains_key(header::TRANSFER_ENCODING) {
            return Err(Response::refusal(
                StatusCode::LENGTH_REQUIRED,
                "send the body with a Content-Length",
            ));
        }
        if !self.headers.contains_key(header::CONTENT_LENGTH) {
            return Ok(0);
        }
        match self.header(header::CONTENT_LENGTH).and_then(number) {
            None => Err(malformed("invalid Content-Length")),
            Some(length) if length > MOST.0 => {
                Err(Response::refusal(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is over {MOST}")))
            }
            Some(length) => Ok(Size(length).as_usize()),
        }
    }
}

fn number(text: &str) -> Option<u64> {
    (!text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()))
        .then(|| text.parse().unwrap_or(u64::MAX))
}

fn malformed(cause: impl std::fmt::Display) -> Response {
    Response::refusal(StatusCode::BAD_REQUEST, format!("this is no HTTP request: {cause}"))
}

fn head_too_large() -> Response {
    let message = format!("the head is over {MOST} or {MOST_HEADERS} fields");
    Response::refusal(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, message)
}

fn read_more(input: &mut impl Read, bytes: &mut Vec<u8>, limit: usize) -> Result<(), Response> {
    let mut buffer = vec![0; limit - bytes.len()];
    match input.read(&mut buffer) {
        Ok(0) => Err(malformed("it ends early")),
        Ok(count) => {
            bytes.extend(&buffer[..count]);
            Ok(())
        }
        Err(_) => Err(Response::refusal(StatusCode::REQUEST_TIMEOUT, "the request did not arrive in time")),
    }
}

pub struct Response {
    status: StatusCode,
    headers: Vec<(HeaderName, HeaderValue)>,
    pub length: u64,
    body: Box<dyn Read>,
}

impl Response {
    pub fn new(status: StatusCode, media_type: &str, body: Vec<u8>) -> Response {
        Response { status, headers: Vec::new(), length: body.len() as u64, body: Box::new(Cursor::new(body)) }
            .with(header::CONTENT_TYPE, media_type)
    }

    pub fn json(status: StatusCode, value: &impl Serialize) -> Response {
        match serde_json::to_string(value) {
            Ok(text) => Response::new(status, "application/json", format!("{text}\n").into()),
            Err(error) => Response::refusal(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()),
        }
    }

    pub fn ok(value: &impl Serialize) -> Response {
        Response::json(StatusCode::OK, value)
    }

    pub fn refusal(status: StatusCode, message: impl Into<String>) -> Response {
        Response::json(status, &json!({"error": message.into(), "hint": null}))
    }

    /// The whole file, or the one range that is asked for. Other forms of `Range` may be ignored, and are.
    pub fn download(mut file: File, Size(size): Size, range: Option<&str>) -> io::Result<Response> {
        let bounds = range.and_then(|range| match range.strip_prefix("bytes=")?.split_once('-')? {
            ("", last) => Some(size.saturating_sub(number(last)?)..size),
            (first, "") => Some(number(first)?..size),
            (first, last) => {
                let (first, last) = (number(first)?, number(last)?);
                (first <= last).then(|| first..last.saturating_add(1).min(size))
            }
        });
        let mut response = Response::new(StatusCode::OK, "application/octet-stream", Vec::new());
        if let Some(bounds) = &bounds {
            if bounds.is_empty() {
                let refusal =
                    Response::refusal(StatusCode::RANGE_NOT_SATISFIABLE, "the range is past the end");
                return Ok(refusal.with(header::CONTENT_RANGE, &format!("bytes */{size}")));
            }
            response.status = StatusCode::PARTIAL_CONTENT;
            response = response
                .with(header::CONTENT_RANGE, &format!("bytes {}-{}/{size}", bounds.start, bounds.end - 1));
        }
        let bounds = bounds.unwrap_or(0..size);
        file.seek(SeekFrom::Start(bounds.start))?;
        let length = bounds.end - bounds.start;
        Ok(Response {
            length,
            body: Box::new(file.take(length)),
            ..response.with(header::ACCEPT_RANGES, "bytes")
        })
    }

    /// A value that cannot stand in a header is left out.
    pub fn with(mut self, name: HeaderName, value: &str) -> Response {
        self.headers.extend(HeaderValue::from_str(value).ok().map(|value| (name, value)));
        self
    }

    pub fn without_body(self) -> Response {
        Response { body: Box::new(io::empty()), ..self }
    }

    pub fn into_bytes(self) -> impl Read {
        let mut head = format!("HTTP/1.1 {}\r\n", self.status).into_bytes();
        for (name, value) in &self.headers {
            head.extend([name.as_str().as_bytes(), b": ", value.as_bytes(), b"\r\n"].concat());
        }
        let always = "cache-control: no-store\r\nx-content-type-options: nosniff\r\nconnection: close";
        head.extend(format!("content-length: {}\r\n{always}\r\n\r\n", self.length).bytes());
        Cursor::new(head).chain(self.body)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_bytes_are_a_request_or_a_refusal(
            start in prop::sample::select(vec!["", "GET /", "POST / HTTP/1.1\r\n", "POST / HTTP/1.1\r\nContent-Length: "]),
            middle in prop_oneof![any::<Vec<u8>>(), "[0-9a-z:+ \r\n-]{0,40}".prop_map(String::into_bytes)],
            end in prop::sample::select(vec!["", " HTTP/1.1\r\n\r\n", "\r\n\r\nbody"]),
        ) {
            match Request::read(&mut [start.as_bytes(), &middle, end.as_bytes()].concat().as_slice()) {
                Ok(request) => prop_assert!(request.body.len() <= MOST.as_usize()),
                Err(refusal) => prop_assert!(refusal.status.is_client_error()),
            }
        }

        #[test]
        fn any_range_gets_the_bytes_that_it_is_promised(range in "bytes=[0-9]{0,22}-[0-9]{0,22}|bytes=[0-9]?-[0-9]?|.*", size in 0..8_u64) {
            let file = tempfile::tempfile().unwrap();
            file.set_len(size).unwrap();
            let mut response = Response::download(file, Size(size), Some(&range)).unwrap();
            prop_assert_eq!(io::copy(&mut response.body, &mut io::sink()).unwrap(), response.length);
        }
    }
}

//! A loopback HTTP server that records what it gets and answers as the test says.

use std::sync::{Arc, Mutex};

use serde_json::Value;

#[derive(Clone, Debug)]
pub struct Received {
    pub method: String,
    pub path: String,
    pub headers: Vec<(String, String)>,
    pub body: String,
    /// What it was answered with; 0 for nothing at all.
    pub status: u16,
}

impl Received {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_default()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(field, _)| field.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_str())
    }
}

pub struct Reply {
    status: u16,
    body: String,
    header: Option<String>,
}

impl Reply {
    pub fn new(status: u16, body: impl ToString) -> Reply {
        Reply { status, body: body.to_string(), header: None }
    }

    /// The connection stays open and silent.
    pub fn nothing() -> Reply {
        Reply::new(0, "")
    }

    pub fn header(self, header: &str) -> Reply {
        Reply { header: Some(header.into()), ..self }
    }
}

pub struct Server {
    pub url: String,
    received: Arc<Mutex<Vec<Received>>>,
    inner: Arc<tiny_http::Server>,
}

impl Server {
    /// `answer` also gets the number of requests before this one.
    pub fn new(mut answer: impl FnMut(&Received, usize) -> Reply + Send + 'static) -> Server {
        let inner = Arc::new(tiny_http::Server::http("127.0.0.1:0").unwrap());
        let server = Server {
            url: format!("http://{}", inner.server_addr()),
            received: Arc::default(),
            inner: inner.clone(),
        };
        let log = server.received.clone();
        std::thread::spawn(move || {
            let mut unanswered = Vec::new();
            for (number, mut request) in inner.incoming_requests().enumerate() {
                let mut body = String::new();
                let _ = request.as_reader().read_to_string(&mut body);
                let headers =
                    request.headers().iter().map(|h| (h.field.to_string(), h.value.to_string())).collect();
                let received = Received {
                    method: request.method().to_string(),
                    path: request.url().into(),
                    headers,
                    body,
                    status: 0,
                };
                let Reply { status, body, header } = answer(&received, number);
                log.lock().unwrap().push(Received { status, ..received });
                if status == 0 {
                    unanswered.push(request);
                    continue;
                }
                let mut response = tiny_http::Response::from_string(body).with_status_code(status);
                if let Some(header) = header {
                    response.add_header(header.parse::<tiny_http::Header>().unwrap());
                }
                let _ = request.respond(response);
            }
        });
        server
    }

    pub fn ok() -> Server {
        Server::new(|_, _| Reply::new(200, "OK"))
    }

    pub fn received(&self) -> Vec<Received> {
        self.received.lock().unwrap().clone()
    }

    /// The posts that were answered with success.
    pub fn delivered(&self) -> Vec<Received> {
        self.received()
            .into_iter()
            .filter(|request| request.method == "POST" && request.status / 100 == 2)
            .collect()
    }

    /// A webhook channel that posts here.
    pub fn channel(&self) -> String {
        format!("\n[alert.hook]\nkind = 'webhook'\nurl = '{}/hook'\nbackoff = '50ms'\n", self.url)
    }

    /// `opened web`, for each webhook message.
    pub fn alerts(&self) -> Vec<String> {
        let line = |body: Value| {
            format!("{} {}", body["event"].as_str().unwrap(), body["subject"].as_str().unwrap())
        };
        self.delivered().iter().map(|request| line(request.json())).collect()
    }

    /// The text of the last webhook message.
    pub fn last_text(&self) -> String {
        self.delivered().last().expect("no alert was sent").json()["text"].as_str().unwrap().to_owned()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.inner.unblock();
    }
}

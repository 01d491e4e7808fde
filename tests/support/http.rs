//! Plain HTTP on loopback: a client, and a server that records what it is sent.

use std::{
    collections::BTreeMap,
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
};

use serde_json::Value;

use super::{patience, wait_for};

/// A request that was received, or an answer.
#[derive(Debug, Clone, Default)]
pub struct Message {
    /// For an answer.
    pub status: u16,
    /// For a request.
    pub path: String,
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

impl Message {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("not JSON: {}", self.text()))
    }
}

/// Makes one request, and follows no redirect. A user and password in the URL are sent.
pub fn try_request(
    method: &str,
    url: &str,
    headers: &[(&str, &str)],
    body: &[u8],
) -> Result<Message, ureq::Error> {
    let config = ureq::Agent::config_builder().http_status_as_error(false).max_redirects(0);
    let agent = ureq::Agent::from(config.proxy(None).timeout_global(Some(patience())).build());
    let request = ureq::http::Request::builder().method(method).uri(url);
    let request =
        headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    let mut answer = match method {
        "POST" => agent.run(request.body(body)?)?,
        _ => agent.run(request.body(())?)?,
    };
    let headers = answer.headers().iter();
    Ok(Message {
        status: answer.status().as_u16(),
        path: String::new(),
        headers: headers
            .map(|(name, value)| (name.to_string(), value.to_str().unwrap().into()))
            .collect(),
        body: answer.body_mut().with_config().limit(u64::MAX).read_to_vec()?,
    })
}

#[track_caller]
pub fn request(method: &str, url: &str, headers: &[(&str, &str)], body: &[u8]) -> Message {
    try_request(method, url, headers, body).unwrap()
}

#[track_caller]
pub fn get(url: &str) -> Message {
    request("GET", url, &[], b"")
}

/// Stands in for a webhook or a heartbeat service.
pub struct Listener {
    pub url: String,
    state: Arc<Mutex<(u16, Vec<Message>)>>,
}

impl Listener {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new((200, Vec::new())));
        let shared = state.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let Some(message) = read_request(&stream) else { continue };
                let (status, taken) = &mut *shared.lock().unwrap();
                taken.extend((*status == 200).then_some(message));
                let _ = write!(
                    stream,
                    "HTTP/1.1 {status} X\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
                );
            }
        });
        Self { url, state }
    }

    /// Answers with this status from now on. Only what gets 200 is recorded.
    pub fn answer(&self, status: u16) {
        self.state.lock().unwrap().0 = status;
    }

    pub fn taken(&self) -> Vec<Message> {
        self.state.lock().unwrap().1.clone()
    }

    #[track_caller]
    pub fn wait(&self, what: &str, is_it: impl Fn(&Message) -> bool) -> Message {
        wait_for(what, || self.taken().into_iter().find(&is_it))
    }
}

fn read_request(stream: &TcpStream) -> Option<Message> {
    let mut reader = BufReader::new(stream);
    let mut lines =
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let path = lines.next()?.split(' ').nth(1)?.to_owned();
    let header = |line: String| {
        line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()))
    };
    let headers: BTreeMap<_, _> = lines.filter_map(header).collect();
    let mut body = vec![0; headers.get("content-length").map_or(Some(0), |len| len.parse().ok())?];
    reader.read_exact(&mut body).ok()?;
    Some(Message { status: 0, path, headers, body })
}

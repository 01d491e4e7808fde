//! Requests to the URLs that the operator set.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, anyhow, ensure};
use data_encoding::BASE64;
use percent_encoding::percent_decode_str;
use porch_control::status::Alert;
use porch_host::{
    clock,
    home::settings::http::{Format, Url},
};
use serde::Serialize;
use ureq::{
    Agent, SendBody,
    config::RedirectAuthHeaders,
    http::{HeaderValue, Request, Uri, header},
    middleware::MiddlewareNext,
    tls::TlsConfig,
};

/// Ample for any service that is up.
const PATIENCE: Duration = Duration::from_secs(20);

/// What a message says of its alert.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Firing,
    Resolved,
    Test,
}

/// One message. Its JSON is a released format: add to it, and change nothing.
#[derive(Serialize)]
pub struct Event {
    version: u32,
    pub home: String,
    state: State,
    #[serde(flatten)]
    pub alert: Alert,
    time: u64,
    /// All of it in a line, under the name that Slack reads.
    text: String,
}

impl Event {
    /// The message for an alert that began or ended.
    pub fn new(home: String, alert: &Alert, state: State) -> Self {
        let mut alert = alert.clone();
        if state == State::Resolved {
            alert.title = format!("Resolved: {}", alert.title);
            alert.message = format!("This began at {}, and is over.", clock::show(alert.since));
        }
        // Chat services read <…> as a link or a mention, and friends choose their own names.
        let text = format!("Porch at {home}: {}. {}", alert.title, alert.message)
            .replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('>', "&gt;");
        Self { version: 1, home, state, alert, time: clock::unix(), text }
    }

    /// A message that only shows that messages arrive.
    pub fn test(home: String) -> Self {
        let alert = Alert {
            alert: "test".to_owned(),
            subject: String::new(),
            title: "This is a test".to_owned(),
            message: "Alerts will arrive here.".to_owned(),
            since: clock::unix(),
        };
        Self::new(home, &alert, State::Test)
    }
}

/// Posts a message.
pub async fn send(url: &Url, format: Format, event: Event) -> Result<()> {
    let is_ntfy = format == Format::Ntfy || (format == Format::Auto && url.host().contains("ntfy"));
    let json = serde_json::to_string(&event)?;
    // A redirected message would lose its body and still seem delivered.
    call(url, 0, move |agent, uri| {
        let request = agent.post(uri);
        if !is_ntfy {
            return request.content_type("application/json").send(json);
        }
        let (priority, tag) = match event.state {
            State::Firing => ("high", "warning"),
            State::Resolved | State::Test => ("default", "white_check_mark"),
        };
        request
            .header(
                "Title",
                header_text(&format!("Porch at {}: {}", event.home, event.alert.title)),
            )
            .header("Priority", priority)
            .header("Tags", tag)
            .content_type("text/plain; charset=utf-8")
            .send(event.alert.message)
    })
    .await
}

/// Gets a URL.
pub async fn ping(url: &Url) -> Result<()> {
    call(url, 3, |agent, uri| agent.get(uri).call()).await
}

type Answer = Result<ureq::http::Response<ureq::Body>, ureq::Error>;

async fn call(
    url: &Url,
    redirects: u32,
    request: impl FnOnce(&Agent, Uri) -> Answer + Send + 'static,
) -> Result<()> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let config = Agent::config_builder()
        .tls_config(TlsConfig::builder().unversioned_rustls_crypto_provider(provider).build())
        .timeout_global(Some(PATIENCE))
        .http_status_as_error(false)
        .max_redirects(redirects)
        .redirect_auth_headers(RedirectAuthHeaders::SameHost)
        .middleware(log_in)
        .user_agent(concat!("porch-gateway/", env!("CARGO_PKG_VERSION")));
    let (agent, uri, host) = (Agent::from(config.build()), url.reveal(), url.host());
    let answer =
        tokio::task::spawn_blocking(move || request(&agent, uri).map(|answer| answer.status()));
    let status = answer.await?.map_err(|error| match error {
        // The other kinds may quote the URL.
        ureq::Error::Io(_)
        | ureq::Error::Timeout(_)
        | ureq::Error::HostNotFound
        | ureq::Error::Rustls(_) => {
            anyhow!("cannot reach {host} ({error}); check the URL")
        }
        _ => anyhow!("{host} gave no usable answer; check the URL"),
    })?;
    ensure!(status.is_success(), "{host} answered {status}; check the URL");
    Ok(())
}

/// Sends the URL's user and password. ureq would do so without undoing their percent-encoding.
fn log_in(mut request: Request<SendBody>, next: MiddlewareNext) -> Answer {
    if let Some(value) = basic_login(request.uri()) {
        request.headers_mut().insert(header::AUTHORIZATION, value);
    }
    next.handle(request)
}

fn basic_login(uri: &Uri) -> Option<HeaderValue> {
    let (login, _) = uri.authority()?.as_str().rsplit_once('@')?;
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let plain: Vec<u8> = percent_decode_str(&format!("{user}:{password}")).collect();
    format!("Basic {}", BASE64.encode(&plain)).try_into().ok()
}

/// Text as a header can carry it: plain if it is ASCII, otherwise as RFC 2047 has it.
fn header_text(text: &str) -> String {
    match text.bytes().all(|byte| matches!(byte, b' '..=b'~')) && !text.contains("=?") {
        true => text.to_owned(),
        false => format!("=?UTF-8?B?{}?=", BASE64.encode(text.as_bytes())),
    }
}

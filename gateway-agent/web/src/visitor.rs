//! The person behind a request, and logging them in.

use axum::{
    extract::FromRequestParts,
    http::{StatusCode, header, request::Parts},
    response::{IntoResponse, Redirect, Response},
};
use porch_core::{ids::Hash, limits};
use porch_host::{dice::secret, disk::blocking};
use porch_page::guard;
use std::{sync::Arc, time::Instant};
use subtle::ConstantTimeEq;

use crate::{
    controls::Controls,
    password::{self, Hashed},
    sessions::{LIFETIME, Session},
    show::{Failure, Notice},
    site::{Client, Site},
};

/// Browsers share cookies among a host's ports, and keep secure ones from plain HTTP.
fn cookie_name(site: &Site, client: Client) -> String {
    format!("porch-{}{}", site.address.port(), if client.is_tls { "s" } else { "" })
}

/// Starts a session, and sends the browser to the first page.
pub fn log_in(site: &Site, client: Client, password: &Hashed) -> Response {
    let (cookie, mut sessions) = (secret(), site.sessions.0.lock());
    let oldest = sessions.iter().min_by_key(|(_, session)| session.began).map(|(key, _)| *key);
    if let Some(oldest) = oldest.filter(|_| sessions.len() >= limits::SESSIONS_MAX) {
        sessions.remove(&oldest);
    }
    let session = Session {
        began: Instant::now(),
        password: password.salt,
        form_token: secret(),
        notice: None,
    };
    sessions.insert(Hash::of(cookie.as_bytes()), session);
    let cookie = format!(
        "{}={cookie}; Path=/; Max-Age={}; HttpOnly; SameSite=Strict{}",
        cookie_name(site, client),
        LIFETIME.as_secs(),
        if client.is_tls { "; Secure" } else { "" }
    );
    ([(header::SET_COOKIE, cookie)], Redirect::to("/")).into_response()
}

/// A person who is logged in. A handler that takes one is run for nobody else.
pub struct Visitor {
    pub site: Arc<Site>,
    pub gateway: Arc<dyn Controls>,
    /// The host and port at which the browser's machine reaches the gateway.
    pub host: String,
    /// Every form carries it, and no other site can read it.
    pub form_token: String,
    /// The page is only refreshing itself.
    pub is_refresh: bool,
    session: Hash,
}

impl Visitor {
    /// Whether a form came from one of this session's pages.
    pub fn sent(&self, form_token: &str) -> bool {
        form_token.as_bytes().ct_eq(self.form_token.as_bytes()).into()
    }

    /// Leaves a notice for the next page, and gives the one that was there.
    pub fn swap_notice(&self, notice: Option<Notice>) -> Option<Notice> {
        std::mem::replace(&mut self.site.sessions.0.lock().get_mut(&self.session)?.notice, notice)
    }

    /// Ends the session.
    pub fn log_out(&self) {
        self.site.sessions.0.lock().remove(&self.session);
    }
}

impl FromRequestParts<Arc<Site>> for Visitor {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, site: &Arc<Site>) -> Result<Self, Response> {
        let go = |path| Redirect::to(path).into_response();
        let Some(gateway) = site.gateway() else {
            let starting =
                Failure::new(StatusCode::SERVICE_UNAVAILABLE, "The gateway is starting.");
            return Err(if site.is_vacant() { go("/setup") } else { starting.into_response() });
        };
        let password = blocking(|| password::stored(&site.folder));
        let password = password.map_err(|error| Failure::from(error).into_response())?;
        let password = password.ok_or_else(|| go("/password"))?;
        let client = parts.extensions.get::<Client>().ok_or_else(|| go("/login"))?;
        let (name, sessions) = (cookie_name(site, *client), site.sessions.0.lock());
        let found = guard::cookies(&parts.headers, &name).into_iter().find_map(|cookie| {
            let key = Hash::of(cookie.as_bytes());
            let session = sessions.get(&key)?;
            let holds = session.password == password.salt && session.began.elapsed() < LIFETIME;
            holds.then(|| (key, session.form_token.clone()))
        });
        let (session, form_token) = found.ok_or_else(|| go("/login"))?;
        Ok(Self {
            site: site.clone(),
            gateway,
            host: match client.is_carried {
                true => porch_host::home::ports::authority(site.address).to_string(),
                false => guard::text(&parts.headers, "host").unwrap_or_default().to_owned(),
            },
            is_refresh: parts.headers.contains_key("porch-refresh"),
            form_token,
            session,
        })
    }
}

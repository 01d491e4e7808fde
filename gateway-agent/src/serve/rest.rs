//! restic's REST protocol, versions 1 and 2, at `/restic/LOGIN/`.
//!
//! restic never retries 401, 403, 404, 416 or 507, and takes a listing's 404 for "empty". It
//! retries all else for 15 minutes. So what may pass by then, such as friends out of reach, is a 503,
//! and what will not is a 403.

pub(crate) mod command;
mod config;
mod locks;
mod memory;
pub mod range;
mod read;
mod write;

use std::{io, sync::Arc};

use anyhow::{Result, bail};
use axum::{
    body::{Body, HttpBody},
    extract::Request,
    http::{HeaderMap, HeaderValue, Method, StatusCode, header},
    response::{IntoResponse, Response},
};
use data_encoding::BASE64;
use futures::TryStreamExt;
use hyper::ext::ReasonPhrase;
use porch_circle::Circle;
use porch_control::logins::Access;
use porch_core::{
    ids::{Kind, ObjectId, ObjectName},
    limits,
};
use porch_host::{
    Host,
    transfer::{self, STALL, refuse, within},
};
use porch_owner::{
    Owner,
    vault::logins::{self, Login},
};
use porch_web::RESTIC_PREFIX as PREFIX;
use porch_wire::refusal::Reason;
use tokio_util::io::StreamReader;

pub use self::memory::Memory;
use crate::gateway::Gateway;

/// What a path names, within a vault.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Vault,
    Objects(Kind),
    Object(ObjectId),
    Locks,
    Lock(ObjectName),
}

impl Target {
    /// Reads the part of a path after the vault.
    pub fn parse(path: &str) -> Option<Self> {
        let kind = |folder| Kind::from_folder(folder).filter(|kind| *kind != Kind::Config);
        Some(match path.split_once('/').unwrap_or((path, "")) {
            ("", "") => Self::Vault,
            ("config", "") => Self::Object(ObjectId::CONFIG),
            ("locks", "") => Self::Locks,
            ("locks", name) => Self::Lock(name.parse().ok()?),
            (folder, "") => Self::Objects(kind(folder)?),
            (folder, name) => {
                Self::Object(ObjectId { kind: kind(folder)?, name: name.parse().ok()? })
            }
        })
    }
}

/// Answers one request.
pub(crate) async fn answer(
    gateway: &Gateway,
    memory: &Arc<Memory>,
    is_tls: bool,
    request: Request,
) -> Response {
    let outcome = try_answer(gateway, memory, is_tls, request).await;
    outcome.unwrap_or_else(|error| {
        let refusal = transfer::refusal(&error);
        let status = match refusal.reason {
            Reason::Denied | Reason::Stale => StatusCode::FORBIDDEN,
            Reason::NotFound => StatusCode::NOT_FOUND,
            Reason::Damaged | Reason::Invalid => StatusCode::BAD_REQUEST,
            Reason::Full => StatusCode::INSUFFICIENT_STORAGE,
            // A friend that a recovery has not heard from may have the missing blocks.
            Reason::Lost if gateway.circle.unheard().is_empty() => StatusCode::FORBIDDEN,
            Reason::Lost | Reason::Busy | Reason::Asleep => StatusCode::SERVICE_UNAVAILABLE,
            Reason::Failed => StatusCode::INTERNAL_SERVER_ERROR,
        };
        if status != StatusCode::NOT_FOUND {
            memory.shelf.log_once(format!("answering restic with {status}: {refusal}"));
        }
        let mut response = (status, format!("{refusal}\n")).into_response();
        if let Some(phrase) = phrase(&refusal.to_string()) {
            response.extensions_mut().insert(phrase);
        }
        response
    })
}

/// The words for the status line, which is all that restic shows of an answer.
fn phrase(why: &str) -> Option<ReasonPhrase> {
    let plain = |c: char| if matches!(c, ' '..='~') { c } else { '?' };
    why.chars().map(plain).collect::<String>().try_into().ok()
}

async fn try_answer(
    Gateway { host, circle, owner, .. }: &Gateway,
    memory: &Arc<Memory>,
    is_tls: bool,
    request: Request,
) -> Result<Response> {
    check_informed(host, circle)?;
    let (head, body) = request.into_parts();
    let path = head.uri.path().strip_prefix(PREFIX).unwrap_or_default();
    let (name, path) = path.split_once('/').unwrap_or((path, ""));
    let Some(login) = authenticate(owner, name, &head.headers)? else {
        let challenge = HeaderValue::from_static("Basic realm=\"restic\"");
        return Ok(
            (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, challenge)]).into_response()
        );
    };
    if login.tls && !is_tls {
        bail!(refuse(Reason::Denied, format!("the login {name} needs https")));
    }
    let Some(target) = Target::parse(path) else {
        bail!(refuse(Reason::NotFound, "a vault has no such path"));
    };
    let (vault, headers) = (login.vault.as_str(), &head.headers);
    match (head.method, target) {
        (Method::GET | Method::HEAD, Target::Objects(kind)) => {
            Ok(read::list(owner, vault, kind, headers))
        }
        (Method::HEAD, Target::Object(id)) => read::head(owner, vault, id),
        (Method::GET, Target::Object(id)) => {
            read::get(host, owner, &memory.shelf, vault, id, headers).await
        }
        (Method::GET | Method::HEAD, Target::Locks) => locks::list(owner, vault, headers),
        (Method::GET | Method::HEAD, Target::Lock(name)) => locks::get(owner, vault, name, headers),
        // Even a reader locks the repository.
        (Method::POST, Target::Lock(name)) => done(locks::put(owner, vault, name, body).await),
        (Method::DELETE, Target::Lock(name)) => done(locks::remove(owner, vault, name)),
        (Method::POST, Target::Object(id)) => upload(owner, memory, name, &login, id, body).await,
        (Method::POST | Method::DELETE, _) if login.access == Access::ReadOnly => {
            Err(read_only(name))
        }
        (Method::POST, Target::Vault) => done(Ok(())),
        (Method::DELETE, Target::Object(id)) => done(write::remove(owner, memory, &login, id)),
        (Method::DELETE, Target::Vault) => {
            Err(refuse(Reason::Denied, "only `porch-gateway rest delete` deletes a vault"))
        }
        _ => Ok(StatusCode::METHOD_NOT_ALLOWED.into_response()),
    }
}

async fn upload(
    owner: &Arc<Owner>,
    memory: &Arc<Memory>,
    name: &str,
    login: &Login,
    id: ObjectId,
    body: Body,
) -> Result<Response> {
    let len = body.size_hint().exact();
    let mut bytes = StreamReader::new(body.into_data_stream().map_err(io::Error::other));
    let outcome = match login.access {
        Access::ReadOnly => Err(read_only(name)),
        _ => write::put(owner, memory, login, id, len, &mut bytes).await,
    };
    // A client that is cut off while it sends sees a broken connection, which it would retry.
    // What is past a limit is never read.
    let reason = outcome.as_ref().err().map(|error| transfer::refusal(error).reason);
    if reason.is_some_and(|reason| !matches!(reason, Reason::Failed | Reason::Invalid))
        && len.is_some_and(|len| len <= limits::OBJECT_BYTES_MAX)
    {
        let _ = within(STALL, tokio::io::copy_buf(&mut bytes, &mut tokio::io::sink())).await;
    }
    outcome
}

fn read_only(name: &str) -> anyhow::Error {
    refuse(Reason::Denied, format!("the login {name} may only read"))
}

/// restic counts any success but 200 as a failure.
fn done(outcome: Result<()>) -> Result<Response> {
    outcome.map(|()| StatusCode::OK.into_response())
}

/// Until a rebuilt catalogue has heard from a friend, "no such thing" could be a lie.
fn check_informed(host: &Host, circle: &Circle) -> Result<()> {
    let unheard = circle.unheard().len();
    if !host.is_recovered() || (unheard > 0 && unheard >= circle.friends().len()) {
        bail!(refuse(Reason::Busy, "the gateway is rebuilding its catalogue from friends"));
    }
    Ok(())
}

fn authenticate(owner: &Owner, name: &str, headers: &HeaderMap) -> Result<Option<Login>> {
    let decoded = headers.get(header::AUTHORIZATION).and_then(|value| {
        let (scheme, encoded) = value.to_str().ok()?.split_once(' ')?;
        let bytes = BASE64.decode(encoded.trim().as_bytes()).ok()?;
        String::from_utf8(bytes).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))
    });
    let Some((user, password)) = decoded.as_deref().and_then(|both| both.split_once(':')) else {
        return Ok(None);
    };
    let mut logins = logins::all(owner)?;
    Ok(logins.remove(name).filter(|login| user == name && login.accepts(password)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_name_only_what_a_vault_has() {
        let name = "ab".repeat(32);
        let pack = ObjectId { kind: Kind::Pack, name: name.parse().unwrap() };
        assert_eq!(Target::parse(&format!("data/{name}")), Some(Target::Object(pack)));
        assert_eq!(Target::parse("index/"), Some(Target::Objects(Kind::Index)));
        for path in ["data/ab", "data/../config", &format!("config/{name}"), "/keys/", "other/"] {
            assert_eq!(Target::parse(path), None, "{path}");
        }
    }
}

//! Who is served at all: only the LAN, only under the gateway's own names, only its own forms.

use std::{net::IpAddr, sync::Arc};

use axum::{
    Extension,
    extract::{Request, State},
    http::{StatusCode, uri::Authority},
    middleware::Next,
    response::{IntoResponse, Response},
};
use porch_host::home::settings::http::Subnet;
use porch_page::guard::text;

use crate::{site::Client, site::Site};

/// Endings under which nobody on the internet can register a name.
const LOCAL_ENDINGS: [&str; 5] = [".localhost", ".local", ".home.arpa", ".internal", ".lan"];

/// Whether an address is on this machine, on a private network, or in one of `more`.
pub fn is_local(ip: IpAddr, more: &[Subnet]) -> bool {
    let is_private = match ip {
        IpAddr::V4(ip) => ip.is_private() || ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_unique_local() || ip.is_unicast_link_local(),
    };
    is_private || ip.is_loopback() || more.iter().any(|subnet| subnet.contains(ip))
}

/// Whether a `Host` header is one that a stranger's DNS cannot point at the gateway.
fn is_own_name(host: &str, more: &[String]) -> bool {
    let Some(authority) = host.parse::<Authority>().ok().filter(|_| !host.contains('@')) else {
        return false;
    };
    let name = authority.host().trim_end_matches('.').to_lowercase();
    name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || !authority.host().contains('.')
        || LOCAL_ENDINGS.iter().any(|ending| name.ends_with(ending))
        || more.iter().any(|allowed| allowed.eq_ignore_ascii_case(&name))
}

/// Turns away all who are not on the LAN, and tells browsers to trust nothing but the page.
pub(super) async fn everyone(
    State(site): State<Arc<Site>>,
    Extension(client): Extension<Client>,
    request: Request,
    next: Next,
) -> Response {
    let mut response = match is_local(client.ip, &site.settings().web_networks) {
        true => next.run(request).await,
        false => (StatusCode::FORBIDDEN, "This port serves the LAN only; see web.networks.\n")
            .into_response(),
    };
    porch_page::guard::protect(&mut response);
    response
}

/// Turns away DNS rebinding, and forms that other sites send.
pub(super) async fn browser(
    State(site): State<Arc<Site>>,
    request: Request,
    next: Next,
) -> Response {
    let headers = request.headers();
    if !text(headers, "host").is_some_and(|host| is_own_name(host, &site.settings().web_hosts)) {
        let advice = "The gateway does not answer to this name. Use its IP address, or add the name to web.hosts.\n";
        return (StatusCode::FORBIDDEN, advice).into_response();
    }
    porch_page::guard::own_forms(request, next).await
}

#[derive(askama::Template)]
#[template(path = "secure.html")]
struct Secure {
    link: String,
}

/// Shows no form, and takes none, where the network could read it.
pub(super) async fn private(
    State(site): State<Arc<Site>>,
    Extension(client): Extension<Client>,
    request: Request,
    next: Next,
) -> Response {
    if client.is_tls
        || client.is_carried
        || client.ip.is_loopback()
        || site.settings().allows_plain_http
    {
        return next.run(request).await;
    }
    let host = text(request.headers(), "host").unwrap_or_default();
    let (status, path) = match request.uri().path_and_query() {
        Some(path) if request.method().is_safe() => (StatusCode::OK, path.as_str()),
        _ => (StatusCode::FORBIDDEN, "/"),
    };
    // Without a port, https would go to another.
    let has_port = host.parse::<Authority>().is_ok_and(|it| it.port().is_some());
    let link = format!("https://{host}{}{path}", if has_port { "" } else { ":80" });
    porch_page::show::render(status, &Secure { link })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_lan_and_chosen_networks_are_local() {
        let is = |ip: &str, more: &[Subnet]| is_local(ip.parse().unwrap(), more);
        assert!(
            ["127.0.0.1", "::1", "192.168.1.9", "10.1.1.1", "fd00::1"].iter().all(|ip| is(ip, &[]))
        );
        assert!(
            !["203.0.113.5", "172.32.0.1", "100.64.0.1", "2001:db8::1"]
                .iter()
                .any(|ip| is(ip, &[]))
        );
        let tunnel = ["100.64.0.0/10".parse().unwrap()];
        assert!(is("100.127.0.1", &tunnel) && !is("100.128.0.1", &tunnel));
        assert!(
            ["0.0.0.0/0", "10.0.0.0/33", "10.0.0.0"]
                .iter()
                .all(|text| text.parse::<Subnet>().is_err())
        );
    }

    #[test]
    fn only_names_that_strangers_cannot_register_are_own() {
        let is = |host| is_own_name(host, &["porch.example.org".to_owned()]);
        for host in
            ["192.168.1.2:7480", "[::1]:80", "NAS", "nas.local.:1", "Porch.example.org:7480"]
        {
            assert!(is(host), "{host}");
        }
        for host in
            ["example.org", "127.0.0.1.example.org", "local.example.org", "org.", "a.org@nas", ""]
        {
            assert!(!is(host), "{host}");
        }
    }
}

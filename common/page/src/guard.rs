//! What keeps other sites, and whatever a page shows, from acting in its name.

use axum::{
    extract::Request,
    http::{HeaderMap, HeaderValue, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

/// The policy for bytes that came from a backup: whatever they are, they run nothing and load nothing.
pub const SANDBOX: &str = "sandbox; default-src 'none'; frame-ancestors 'none'";

/// Tells browsers to trust nothing but the page. An answer that has a policy keeps it.
pub fn protect(response: &mut Response) {
    let headers = response.headers_mut();
    headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(HeaderValue::from_static(POLICY));
    for (name, value) in [
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "same-origin"),
        ("cross-origin-resource-policy", "same-origin"),
        ("cache-control", "no-store"),
    ] {
        headers.insert(name, HeaderValue::from_static(value));
    }
}

/// Turns away forms that other sites send.
pub async fn own_forms(request: Request, next: Next) -> Response {
    if !request.method().is_safe() && is_cross_site(request.headers()) {
        return (StatusCode::FORBIDDEN, "This form came from another site.\n").into_response();
    }
    next.run(request).await
}

/// The values of the cookies with this name.
pub fn cookies(headers: &HeaderMap, name: &str) -> Vec<String> {
    let all = headers.get(header::COOKIE).map(|all| String::from_utf8_lossy(all.as_bytes()));
    let pairs =
        all.iter().flat_map(|all| all.split(';')).filter_map(|it| it.trim().split_once('='));
    pairs.filter(|(key, _)| *key == name).map(|(_, value)| value.to_owned()).collect()
}

/// Whether a browser says that another site made this request.
fn is_cross_site(headers: &HeaderMap) -> bool {
    let origin =
        text(headers, "origin").map(|origin| origin.split_once("://").map(|(_, host)| host));
    match text(headers, "sec-fetch-site") {
        Some(site) => !matches!(site, "same-origin" | "none"),
        // Browsers send the header above only over https and to localhost.
        None => origin.is_some_and(|origin| origin.is_none() || origin != text(headers, "host")),
    }
}

/// A header's value.
pub fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

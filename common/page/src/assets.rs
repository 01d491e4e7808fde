//! The style sheet, the script and the icon. They hold nothing private.

use axum::{Router, http::header, routing::get};

/// The style sheet, for a page that is saved as one file.
pub const STYLE: &str = include_str!("../assets/porch.css");

/// Their routes.
pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let asset = |kind: &'static str, text: &'static str| {
        get(move || async move { ([(header::CONTENT_TYPE, kind)], text) })
    };
    Router::new()
        .route("/porch.css", asset("text/css; charset=utf-8", STYLE))
        .route(
            "/porch.js",
            asset("text/javascript; charset=utf-8", include_str!("../assets/porch.js")),
        )
        .route("/icon.svg", asset("image/svg+xml", include_str!("../assets/icon.svg")))
}

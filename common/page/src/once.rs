//! Each form is carried out once and to its end, however often its button is clicked.
//!
//! At a second click a browser breaks the first request off, and sends the same again.

use std::{sync::Arc, time::Duration};

use axum::{
    body::{Body, Bytes, to_bytes},
    extract::{Request, State},
    http::{HeaderMap, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use futures::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use parking_lot::Mutex;
use porch_core::{ids::Hash, limits};

/// The same form after this long is meant.
const DOUBLE_CLICK: Duration = Duration::from_secs(2);

type Answer = Shared<BoxFuture<'static, (StatusCode, HeaderMap, Bytes)>>;

/// The forms that are being carried out, or just were.
#[derive(Clone, Default)]
pub struct Forms(Arc<Mutex<Vec<Sent>>>);

struct Sent {
    browser: Hash,
    form: Hash,
    answer: Answer,
}

/// Gives a repeated form the answer of the first.
pub async fn forms(State(forms): State<Forms>, request: Request, next: Next) -> Response {
    let cookies = request.headers().get(header::COOKIE);
    let browser = Hash::of(cookies.map_or(&[], |it| it.as_bytes()));
    let is_past = move |it: &Sent| it.browser == browser && it.answer.peek().is_some();
    if request.method() != Method::POST {
        if !request.headers().contains_key("porch-refresh") {
            forms.0.lock().retain(|it| !is_past(it));
        }
        return next.run(request).await;
    }
    let (parts, body) = request.into_parts();
    let Ok(body) = to_bytes(body, limits::FORM_BYTES_MAX).await else {
        return (StatusCode::PAYLOAD_TOO_LARGE, "This form is too long.\n").into_response();
    };
    let form = Hash::of(&[parts.uri.to_string().as_bytes(), b" ", &body].concat());
    let answer = {
        let mut all = forms.0.lock();
        // A form that came back with a mistake may be tried again as it is.
        let is_done = |it: &Sent| it.answer.peek().is_some_and(|it| it.0.is_redirection());
        all.retain(|it| !is_past(it) || it.form == form && is_done(it));
        match all.iter().find(|it| (it.browser, it.form) == (browser, form)) {
            Some(first) => first.answer.clone(),
            None => {
                let answer = carry_out(Request::from_parts(parts, Body::from(body)), next);
                all.push(Sent { browser, form, answer: answer.clone() });
                tokio::spawn(forget(forms.clone(), answer.clone()));
                answer
            }
        }
    };
    answer.await.into_response()
}

/// In a task of its own, so that it outlasts its connection.
fn carry_out(request: Request, next: Next) -> Answer {
    let work = tokio::spawn(async move {
        let (parts, body) = next.run(request).await.into_parts();
        (parts.status, parts.headers, to_bytes(body, usize::MAX).await.unwrap_or_default())
    });
    let crashed = |_| (StatusCode::INTERNAL_SERVER_ERROR, HeaderMap::new(), Bytes::new());
    work.map(move |done| done.unwrap_or_else(crashed)).boxed().shared()
}

async fn forget(forms: Forms, answer: Answer) {
    answer.clone().await;
    tokio::time::sleep(DOUBLE_CLICK).await;
    forms.0.lock().retain(|it| !it.answer.ptr_eq(&answer));
}

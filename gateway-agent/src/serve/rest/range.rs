//! The `Range` header, which restic sends with every read.

use axum::{
    body::Body,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};

/// The bytes of an object that a request asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Span {
    pub start: u64,
    pub end: u64,
    total: u64,
    is_range: bool,
}

impl Span {
    /// What a request asks of `total` bytes; `None` if that lies beyond their end.
    pub fn asked(headers: &HeaderMap, total: u64) -> Option<Self> {
        Self::parse(headers.get(header::RANGE).and_then(|value| value.to_str().ok()), total)
    }

    /// The same from the text of the header.
    pub fn parse(header: Option<&str>, total: u64) -> Option<Self> {
        let bounds = || match header?.strip_prefix("bytes=")?.trim().split_once('-')? {
            ("", last) => Some((total.saturating_sub(last.parse().ok()?), total)),
            (first, "") => Some((first.parse().ok()?, total)),
            (first, last) => {
                Some((first.parse().ok()?, last.parse::<u64>().ok()?.saturating_add(1)))
            }
        };
        match bounds() {
            // HTTP has a server ignore a range that it does not understand.
            None => Some(Self { start: 0, end: total, total, is_range: false }),
            Some((0, _)) if total == 0 => Self::parse(None, 0),
            Some((start, end)) => {
                let end = end.min(total);
                (start < end).then_some(Self { start, end, total, is_range: true })
            }
        }
    }

    /// The answer that carries these bytes. restic insists on the length.
    pub fn respond(self, body: Body) -> Response {
        let Self { start, end, total, is_range } = self;
        let headers = [
            (header::CONTENT_LENGTH, (end - start).to_string()),
            (header::CONTENT_TYPE, "application/octet-stream".to_owned()),
        ];
        if !is_range {
            return (headers, body).into_response();
        }
        let range = [(header::CONTENT_RANGE, format!("bytes {start}-{}/{total}", end - 1))];
        (StatusCode::PARTIAL_CONTENT, headers, range, body).into_response()
    }
}

/// The answer to a range beyond the end of `total` bytes.
pub fn beyond(total: u64) -> Response {
    let range = [(header::CONTENT_RANGE, format!("bytes */{total}"))];
    (StatusCode::RANGE_NOT_SATISFIABLE, range).into_response()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_cut_to_the_object() {
        let span = |header| Span::parse(Some(header), 10).map(|span| (span.start, span.end));
        assert_eq!(span("bytes=2-4"), Some((2, 5)));
        assert_eq!(span("bytes=2-"), Some((2, 10)));
        assert_eq!(span("bytes=-3"), Some((7, 10)));
        assert_eq!(span("bytes=9-18446744073709551615"), Some((9, 10)));
        assert_eq!(span("bytes=0-1,4-5"), Some((0, 10)));
        assert_eq!([span("bytes=10-"), span("bytes=5-2"), span("bytes=-0")], [None; 3]);
    }
}

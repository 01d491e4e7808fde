//! Bytes from backups. None is ever given a type that a browser would run.

use std::{
    ffi::OsStr,
    io::{self, Write},
    path::Path,
    time::Duration,
};

use anyhow::Result;
use axum::{
    body::Body,
    http::{HeaderValue, header},
    response::IntoResponse,
};
use futures::{StreamExt, stream};
use porch_browse::{
    archive::Archive,
    zip::{self, names},
};
use porch_page::{guard, show::Page};
use porch_repo::{entry::NodeKind, threads};
use tokio::sync::mpsc;

use super::{location, site::Visit};

const CHUNK_BYTES: usize = 256 << 10;
const ANY_BYTES: &str = "application/octet-stream";

/// The type of a picture that is only pixels. SVG is not one: it can carry scripts.
pub fn picture_type(name: &OsStr) -> Option<&'static str> {
    Some(match &*Path::new(name).extension()?.to_str()?.to_lowercase() {
        "jpg" | "jpeg" => "image/jpeg",
        "png" => "image/png",
        "gif" => "image/gif",
        "webp" => "image/webp",
        "avif" => "image/avif",
        "bmp" => "image/bmp",
        _ => return None,
    })
}

pub fn file(visit: &Visit) -> Page {
    one_file(visit, |_| Some(ANY_BYTES))
}

pub fn picture(visit: &Visit) -> Page {
    one_file(visit, picture_type)
}

/// A blank one where none can be made, which spares the page a broken picture.
pub fn thumbnail(visit: &Visit) -> Page {
    const BLANK: &str = "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 10 10'><path fill='#8f877b' d='M2 7l2-3 1.5 2L6.5 5 8 7z'/></svg>";
    // A page asks for hundreds, of a date that it has just seen.
    location::within(Duration::from_secs(10), visit.site, &visit.fields, |location| {
        let sandbox = [(header::CONTENT_SECURITY_POLICY, guard::SANDBOX)];
        Ok(match location.archive.thumbnail(&location.node()?)? {
            Some(jpeg) => (sandbox, [(header::CONTENT_TYPE, "image/jpeg")], jpeg).into_response(),
            None => (sandbox, [(header::CONTENT_TYPE, "image/svg+xml")], BLANK).into_response(),
        })
    })
}

pub fn folder(visit: &Visit) -> Page {
    location::at(visit.site, &visit.fields, |location| {
        let node = location.node()?;
        let scene = location.scene.clone();
        let name = location.name();
        if node.kind != NodeKind::Folder {
            return Err(location::missing("That is not a folder."));
        }
        let file_name = format!("{name}.zip");
        send(visit, &file_name, "application/zip", move |archive, sink| {
            zip::write(archive, &scene, &node, &name, sink)
        })
    })
}

fn one_file(visit: &Visit, type_of: fn(&OsStr) -> Option<&'static str>) -> Page {
    location::at(visit.site, &visit.fields, |location| {
        let node = location.node()?;
        let kind = type_of(&node.name).filter(|_| node.kind == NodeKind::File);
        let kind = kind.ok_or_else(|| location::missing("That is not such a file."))?;
        let file = location.archive.open(&node)?;
        let size = file.size();
        let mut response =
            send(visit, &location.name(), kind, move |archive, sink| archive.copy(&file, sink))?;
        response.headers_mut().insert(header::CONTENT_LENGTH, size.into());
        Ok(response)
    })
}

/// Answers with what `produce` writes. If that fails at once, the answer is a page that says why. Later
/// the connection is broken off, so that the browser calls the download failed.
fn send(
    visit: &Visit,
    name: &str,
    kind: &'static str,
    produce: impl FnOnce(&Archive, &mut Sink) -> Result<()> + Send + 'static,
) -> Page {
    let archive = visit.site.archive()?;
    let hold = visit.site.hold();
    let (chunks, mut coming) = mpsc::channel(2);
    let work = move || {
        let mut sink = Sink { chunks, filling: Vec::new() };
        let last = produce(&archive, &mut sink).map(|()| std::mem::take(&mut sink.filling));
        drop((sink.chunks.blocking_send(last), hold));
    };
    threads::deep_thread().spawn(work).map_err(anyhow::Error::from)?;
    let first = coming.blocking_recv().transpose()?;
    let body = stream::iter(first.map(Ok)).chain(stream::poll_fn(move |cx| coming.poll_recv(cx)));
    let headers = [
        (header::CONTENT_TYPE, HeaderValue::from_static(kind)),
        (header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(guard::SANDBOX)),
        (header::CONTENT_DISPOSITION, attachment(name).parse().map_err(anyhow::Error::from)?),
    ];
    Ok((headers, Body::from_stream(body)).into_response())
}

/// A `Content-Disposition` in which a name can be nothing but a name (RFC 8187).
fn attachment(name: &str) -> String {
    let escape = |byte: u8| match byte {
        b'.' | b'-' | b'_' => char::from(byte).to_string(),
        _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    format!(
        "attachment; filename*=UTF-8''{}",
        names::tamed(name).bytes().map(escape).collect::<String>()
    )
}

/// The way to the browser.
struct Sink {
    chunks: mpsc::Sender<Result<Vec<u8>>>,
    filling: Vec<u8>,
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.filling.extend_from_slice(bytes);
        if self.filling.len() >= CHUNK_BYTES {
            let sent = self.chunks.blocking_send(Ok(std::mem::take(&mut self.filling)));
            sent.map_err(|_| io::ErrorKind::BrokenPipe)?;
        }
        Ok(bytes.len())
    }

    /// The rest goes only once all is known to be well.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_its_header() {
        assert_eq!(
            attachment("a\"; b=ü\r\n.txt"),
            "attachment; filename*=UTF-8''a%22%3B%20b%3D%C3%BC__.txt"
        );
    }
}

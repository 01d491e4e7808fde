//! The shelves over WebDAV, under a secret path.

use std::{fmt, io::SeekFrom, net::SocketAddr, sync::Arc, time::SystemTime};

use anyhow::Result;
use axum::{
    Router,
    body::Body,
    extract::{ConnectInfo, Request},
    http::{HeaderValue, Method, StatusCode, header},
    response::{IntoResponse, Response},
};
use bytes::{Buf, Bytes};
use dav_server::{
    DavHandler, DavMethodSet,
    davpath::DavPath,
    fs::{
        DavDirEntry, DavFile, DavFileSystem, DavMetaData, FsError, FsFuture, FsResult, FsStream,
        OpenOptions, ReadDirMeta,
    },
};
use porch_files::walk::marked;
use porch_page::guard;
use porch_repo::entry::{self, NodeKind};
use tokio::runtime::Handle;

use super::{
    door::Door,
    shelves::{Place, Shelves},
};
use crate::{
    archive::file::File,
    loopback::{self, Port},
};

/// About one blob.
const READ_BYTES: usize = 1 << 20;
/// Windows' WebClient service takes no larger file, unless an administrator has raised its limit.
const EXPLORER_BYTES_MAX: u64 = 50_000_000;
const EXPLORER_AGENT: &str = "Microsoft-WebDAV-MiniRedir";
/// Explorer's own error names no way out.
pub const EXPLORER_CURE: &str = "Explorer refuses files over 50 MB from here. Get those with \
    `porch open` or `porch restore`. An administrator can raise the limit, to 4 GB at most: \
    FileSizeLimitInBytes under HKLM\\SYSTEM\\CurrentControlSet\\Services\\WebClient\\Parameters";

/// Serves until the process ends, and gives the address and the password.
pub fn serve(shelves: &'static Shelves, runtime: &Handle, port: u16) -> Result<(String, String)> {
    let port = Port::open(runtime, port)?;
    let door = Arc::new(Door::new(port.address));
    let shown = (format!("http://{}/{}/", port.address, door.path), door.password.clone());
    let answer = move |ConnectInfo(peer), request| answer(shelves, door.clone(), peer, request);
    port.serve(runtime, Router::new().fallback(answer));
    Ok(shown)
}

async fn answer(
    shelves: &'static Shelves,
    door: Arc<Door>,
    peer: SocketAddr,
    request: Request,
) -> Response {
    let method = request.method().clone();
    // Explorer asks this of the root first. Class 1 has no locks, so Finder mounts it read-only.
    if method == Method::OPTIONS {
        return [("dav", "1"), ("allow", "OPTIONS, HEAD, GET, PROPFIND")].into_response();
    }
    let path =
        DavPath::new(request.uri().path()).map(|path| path.as_bytes().to_vec()).unwrap_or_default();
    let mut names = path.split(|byte| *byte == b'/').filter(|name| !name.is_empty());
    if !names
        .next()
        .is_some_and(|first| loopback::is_secret(&String::from_utf8_lossy(first), &door.path))
    {
        return (StatusCode::FORBIDDEN, "Use the address that `porch mount` printed.\n")
            .into_response();
    }
    if !door.admits(peer, request.headers()) {
        let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"Porch\"")];
        let words = "Give the password that `porch mount` printed.\n";
        return (StatusCode::UNAUTHORIZED, challenge, words).into_response();
    }
    if !["GET", "HEAD", "PROPFIND"].contains(&method.as_str()) {
        return (StatusCode::FORBIDDEN, "Backups are read-only.\n").into_response();
    }
    let names: Vec<_> = names.map(<[u8]>::to_vec).collect();
    let lists = method == "PROPFIND" && guard::text(request.headers(), "depth") != Some("0");
    let found = loopback::blocking(move || Found::at(shelves, names, lists, method != "PROPFIND"));
    let found = match found.await.flatten() {
        Ok(Some(found)) => found,
        Ok(None) => return StatusCode::NOT_FOUND.into_response(),
        Err(error) => {
            return (StatusCode::SERVICE_UNAVAILABLE, told(shelves, &error)).into_response();
        }
    };
    let agent = guard::text(request.headers(), "user-agent").unwrap_or_default();
    if found.file.is_some()
        && found.facts.size > EXPLORER_BYTES_MAX
        && agent.starts_with(EXPLORER_AGENT)
    {
        let name = path.rsplit(|byte| *byte == b'/').next().unwrap_or_default();
        shelves
            .progress
            .note(&format!("warning: {}: {EXPLORER_CURE}", String::from_utf8_lossy(name)));
    }
    let handler = DavHandler::builder()
        .filesystem(Box::new(found))
        .methods(DavMethodSet::WEBDAV_RO)
        .read_buf_size(READ_BYTES)
        .build_handler();
    let mut response = handler.handle(request).await.map(Body::new);
    // A browser that is sent to a backed-up page must not run it.
    response
        .headers_mut()
        .insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(guard::SANDBOX));
    response
}

fn told(shelves: &Shelves, error: &anyhow::Error) -> String {
    let words = format!("cannot read it: {error:#}");
    shelves.progress.note(&words);
    words + "\n"
}

/// The one place that a request is about. It is read first, since the library would answer a folder
/// that it cannot list as an empty one.
#[derive(Clone)]
struct Found {
    shelves: &'static Shelves,
    facts: Facts,
    entries: Arc<Vec<Entry>>,
    file: Option<Arc<File>>,
    position: u64,
}

#[derive(Debug, Clone, Copy)]
struct Facts {
    size: u64,
    modified: SystemTime,
    is_folder: bool,
}

#[derive(Clone)]
struct Entry(Vec<u8>, Facts);

impl Found {
    fn at(
        shelves: &'static Shelves,
        names: Vec<Vec<u8>>,
        lists: bool,
        reads: bool,
    ) -> Result<Option<Self>> {
        // WebDAV has no links.
        let is_shown = |place: &Place| place.kind() != NodeKind::Link;
        let mut place = Place::Top;
        for name in names {
            match shelves.child(&place, &entry::name_from_bytes(name))?.filter(is_shown) {
                Some(child) => place = child,
                None => return Ok(None),
            }
        }
        let facts = |place: &Place| Facts {
            size: shelves.size(place),
            modified: shelves.modified(place),
            is_folder: place.kind() == NodeKind::Folder,
        };
        let mut entries = if lists { shelves.list(&place)? } else { Vec::new() };
        // Some clients, such as rclone, ask for no name that they have not seen listed.
        if matches!(place, Place::Top) {
            entries.push((marked::MOUNT.into(), Place::Mark));
        }
        let entries = entries.into_iter().filter(|(_, place)| is_shown(place));
        let entries = entries.map(|(name, place)| Entry(name.into_encoded_bytes(), facts(&place)));
        let node = place.node().filter(|node| reads && node.kind == NodeKind::File);
        let file = node.map(|node| shelves.archive.open(node).map(Arc::new)).transpose()?;
        Ok(Some(Self {
            shelves,
            facts: facts(&place),
            entries: Arc::new(entries.collect()),
            file,
            position: 0,
        }))
    }
}

fn ready<'a, T: Send + 'a>(outcome: FsResult<T>) -> FsFuture<'a, T> {
    Box::pin(std::future::ready(outcome))
}

impl DavFileSystem for Found {
    fn open<'a>(&'a self, _: &'a DavPath, _: OpenOptions) -> FsFuture<'a, Box<dyn DavFile>> {
        ready(
            (!self.facts.is_folder).then(|| Box::new(self.clone()) as _).ok_or(FsError::Forbidden),
        )
    }

    fn read_dir<'a>(
        &'a self,
        _: &'a DavPath,
        _: ReadDirMeta,
    ) -> FsFuture<'a, FsStream<Box<dyn DavDirEntry>>> {
        let entries = self.entries.clone();
        let entries = (0..entries.len())
            .map(move |at| Ok(Box::new(entries[at].clone()) as Box<dyn DavDirEntry>));
        ready(Ok(Box::pin(futures::stream::iter(entries)) as _))
    }

    fn metadata<'a>(&'a self, _: &'a DavPath) -> FsFuture<'a, Box<dyn DavMetaData>> {
        ready(Ok(Box::new(self.facts) as _))
    }
}

impl fmt::Debug for Found {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.facts.fmt(f)
    }
}

impl DavFile for Found {
    fn metadata(&mut self) -> FsFuture<'_, Box<dyn DavMetaData>> {
        ready(Ok(Box::new(self.facts) as _))
    }

    fn read_bytes(&mut self, count: usize) -> FsFuture<'_, Bytes> {
        Box::pin(async move {
            let file = self.file.clone().ok_or(FsError::Forbidden)?;
            let (archive, position) = (&self.shelves.archive, self.position);
            let read =
                loopback::blocking(move || archive.read_some(&file, position)).await.flatten();
            // The library would fill a read that gives nothing with zeros.
            let read = read
                .inspect_err(|error| drop(told(self.shelves, error)))
                .ok()
                .filter(|it| !it.is_empty());
            let mut bytes = read.ok_or(FsError::GeneralFailure)?;
            bytes.truncate(count);
            self.position += bytes.len() as u64;
            Ok(bytes)
        })
    }

    fn seek(&mut self, to: SeekFrom) -> FsFuture<'_, u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
            SeekFrom::End(by) => self.facts.size.checked_add_signed(by),
        };
        ready(position.inspect(|at| self.position = *at).ok_or(FsError::GeneralFailure))
    }

    fn write_buf(&mut self, _: Box<dyn Buf + Send>) -> FsFuture<'_, ()> {
        ready(Err(FsError::Forbidden))
    }

    fn write_bytes(&mut self, _: Bytes) -> FsFuture<'_, ()> {
        ready(Err(FsError::Forbidden))
    }

    fn flush(&mut self) -> FsFuture<'_, ()> {
        ready(Ok(()))
    }
}

impl DavDirEntry for Entry {
    fn name(&self) -> Vec<u8> {
        self.0.clone()
    }

    fn metadata(&self) -> FsFuture<'_, Box<dyn DavMetaData>> {
        ready(Ok(Box::new(self.1) as _))
    }
}

impl DavMetaData for Facts {
    fn len(&self) -> u64 {
        self.size
    }

    fn modified(&self) -> FsResult<SystemTime> {
        Ok(self.modified)
    }

    fn is_dir(&self) -> bool {
        self.is_folder
    }
}

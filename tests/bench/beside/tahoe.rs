//! A Tahoe-LAFS grid at 4-of-8: an introducer, eight storage servers and a client.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    process::Command,
    thread,
    time::{Duration, Instant},
};

use serde_json::Value;

use crate::support::{Daemon, World, files, spare_port, wait_for, wait_until};

const SERVERS: usize = 8;
const TRANSFERS_AT_ONCE: usize = 4;

/// The time to store the files of `source`, and to fetch them back.
pub fn store_and_fetch(world: &World, source: &Path) -> [Duration; 2] {
    let grid = world.path("tahoe");
    fs::create_dir(&grid).unwrap();
    let (_nodes, url) = start(&grid);
    let (sources, back) = (files::longest_first(source), grid.join("back"));
    fs::create_dir(&back).unwrap();

    let (stored, took_to_store) = several_at_once(&sources, |path| {
        let answer = ureq::put(format!("{url}uri")).send(File::open(path).unwrap());
        (back.join(path.file_name().unwrap()), answer.unwrap().body_mut().read_to_string().unwrap())
    });
    let (_, took_to_fetch) = several_at_once(&stored, |(path, cap): &(PathBuf, String)| {
        let answer = ureq::get(format!("{url}uri/{cap}")).call().unwrap();
        io::copy(&mut answer.into_body().into_reader(), &mut File::create(path).unwrap()).unwrap()
    });
    files::assert_same(source, &back);
    [took_to_store, took_to_fetch]
}

/// The nodes, and the client's address once it reaches every server.
fn start(grid: &Path) -> (Vec<Daemon>, String) {
    let mut nodes = vec![node(grid, "introducer", &["create-introducer"], listening())];
    let furl = grid.join("introducer/private/introducer.furl");
    let furl =
        wait_for("the introducer", || fs::read_to_string(&furl).ok().filter(|it| !it.is_empty()));
    let introducer = format!("--introducer={}", furl.trim());
    let server = ["create-node", &introducer, "--webport=none"];
    nodes.extend((0..SERVERS).map(|at| node(grid, &format!("server{at}"), &server, listening())));

    let code = ["--shares-needed=4", "--shares-happy=8", "--shares-total=8"];
    let (client, port) = ([&["create-client", &introducer], &code[..]].concat(), spare_port());
    nodes.push(node(
        grid,
        "client",
        &client,
        [format!("--webport=tcp:{port}:interface=127.0.0.1")],
    ));
    let url = format!("http://127.0.0.1:{port}/");
    let connected = || {
        let text =
            ureq::get(format!("{url}?t=json")).call().ok()?.body_mut().read_to_string().ok()?;
        let status: Value = serde_json::from_str(&text).ok()?;
        let is_connected = |server: &&Value| {
            server["connection_status"]
                .as_str()
                .is_some_and(|it| it.eq_ignore_ascii_case("connected"))
        };
        Some(status["servers"].as_array()?.iter().filter(is_connected).count())
    };
    wait_until("Tahoe's servers", || connected() == Some(SERVERS));
    (nodes, url)
}

fn node<const N: usize>(grid: &Path, name: &str, create: &[&str], ports: [String; N]) -> Daemon {
    let made =
        Command::new("tahoe").args(create).args(ports).arg(grid.join(name)).output().unwrap();
    assert!(made.status.success(), "{made:?}");
    let mut run = Command::new("tahoe");
    run.args(["run", "--allow-stdin-close"]).arg(grid.join(name));
    Daemon::start(run)
}

fn listening() -> [String; 2] {
    let port = spare_port();
    [format!("--port=tcp:{port}:interface=127.0.0.1"), format!("--location=tcp:127.0.0.1:{port}")]
}

fn several_at_once<T: Sync, R: Send>(
    all: &[T],
    work: impl Fn(&T) -> R + Sync,
) -> (Vec<R>, Duration) {
    rustix::fs::sync();
    let started = Instant::now();
    let results = thread::scope(|scope| {
        let shares = all.chunks(all.len().div_ceil(TRANSFERS_AT_ONCE));
        let workers: Vec<_> = shares
            .map(|share| scope.spawn(|| share.iter().map(&work).collect::<Vec<_>>()))
            .collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    (results, started.elapsed())
}

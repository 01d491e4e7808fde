//! Input past a limit is refused, by programs that have far less memory than the input would take.

use std::{
    fs::File,
    io::{Read, Write},
    net::TcpStream,
    path::Path,
};

use porch_core::limits::{self, GIB};
use porch_wire::{
    circle::{Reply, Request},
    frame,
    refusal::Reason,
};

use crate::support::{
    Home, Program, World,
    files::{self, MIB},
    liar::{Liar, Lie},
};

/// It counts threads' stacks whole, of which the device has one for the deepest folders.
const CAP_BYTES: u64 = 256 * MIB;

fn cap(program: &mut Program, bytes: u64) {
    program.wrapper = vec!["prlimit".into(), format!("--data={bytes}")];
}

/// Makes a file far longer than the cap. It takes no room on the disk.
fn inflate(path: &Path) -> &str {
    File::options().create(true).append(true).open(path).unwrap().set_len(8 * GIB).unwrap();
    path.to_str().unwrap()
}

#[test]
fn the_cap_stops_a_program_that_needs_more() {
    let world = World::new();
    let mut oak = world.home("oak");
    let password = world.path("password");
    std::fs::write(&password, "stretched with 32 MiB").unwrap();
    for (bytes, succeeds) in [(24 * MIB, false), (CAP_BYTES, true)] {
        cap(&mut oak.program, bytes);
        let outcome = oak.run(&["password", "--password-file", password.to_str().unwrap()]);
        assert_eq!(outcome.code == Some(0), succeeds, "{outcome:?}");
    }
}

#[test]
fn files_past_their_limits_are_refused() {
    let world = World::new();
    let (mut oak, mut vacant) = (world.home("oak"), world.vacant("elm"));
    let (mut laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 1000));
    let snapshot = laptop.backup(&photos);
    for program in [&mut oak.program, &mut vacant.program, &mut laptop.program] {
        cap(program, CAP_BYTES);
    }
    let huge = world.path("huge");
    for file in [inflate(&huge), "/dev/zero"] {
        let refused = [
            vacant.run(&["recover", "--from", "127.0.0.1:1", "--phrase-file", file]),
            oak.run(&["password", "--password-file", file]),
            oak.run(&["simulate", "run", "--trace", file]),
            laptop.run(&["pair", &oak.code("pair"), "--phrase-file", file]),
            laptop.run(&["backup", photos.to_str().unwrap(), "--exclude-file", file]),
        ];
        refused.into_iter().for_each(|outcome| drop(outcome.fails_with("it is over")));
    }

    // What has a copy elsewhere only counts as damaged.
    oak.stop();
    let cached = files::longest_first(&laptop.state.join("cache"));
    assert!(!cached.is_empty());
    let mended = ["identity", "circle.copy", "grants", "storage/last-change"]
        .map(|name| oak.state.join(name));
    for path in mended.iter().chain(&cached) {
        inflate(path);
    }
    oak.start();
    laptop.assert_restores(&snapshot, &photos);

    for program in [&vacant.program, &laptop.program] {
        inflate(&program.state.join("config.toml"));
        program.run(&["config", "show"]).fails_with("it is over");
    }
}

/// The status of the answer to a request with this head, and a body that goes on until it is refused.
fn status_for(home: &Home, head: &str) -> u16 {
    let address = home.status()["http_address"].as_str().unwrap().replace("http://", "");
    let mut stream = TcpStream::connect(&address).unwrap();
    let mut sending = stream.try_clone().unwrap();
    let head =
        head.replacen('\n', &format!(" HTTP/1.1\nHost: {address}\n"), 1).replace('\n', "\r\n");
    let sender = std::thread::spawn(move || {
        sending.write_all(head.as_bytes())?;
        (0..GIB / MIB).try_for_each(|_| sending.write_all(&[b'a'; MIB as usize]))
    });
    let mut line = [0; 12];
    stream.read_exact(&mut line).unwrap();
    assert!(sender.join().unwrap().is_err(), "the gateway must not read it all");
    String::from_utf8_lossy(&line[9..]).parse().unwrap()
}

/// A message with this body.
fn framed(body: &[u8]) -> Vec<u8> {
    [&frame::VERSION.to_be_bytes()[..], &(body.len() as u32).to_be_bytes(), body].concat()
}

#[test]
fn requests_past_their_limits_are_refused_and_the_gateway_works_on() {
    let world = World::new().with(&[("coding.n", "1")]);
    let mut oak = world.vacant("oak");
    cap(&mut oak.program, CAP_BYTES);
    oak.init();
    oak.start();
    let (_elm, mut ash) = (world.friend_of(&oak, "elm"), world.friend_of(&oak, "ash"));
    let liars =
        [&mut ash, &mut world.home("stranger")].map(|home| Liar::replace(home, Lie::Discards));

    let endless = [0xff; 8];
    let roster = frame::encode(&Request::Roster { known: Vec::new() });
    let messages = [
        [&frame::VERSION.to_be_bytes()[..], &u32::MAX.to_be_bytes()].concat(),
        // A list and a string of bytes that claim every length there is, and lists within lists.
        framed(&[&roster[6..roster.len() - 1], &[0x9b], &endless].concat()),
        framed(&[&b"\xa1\x63put\xa1\x68manifest\x5b"[..], &endless].concat()),
        framed(&[&b"\xa1\x63put\xa1\x61x"[..], &[0x81; 10_000]].concat()),
    ];
    for (liar, message) in liars.iter().flat_map(|liar| messages.iter().map(move |it| (liar, it))) {
        let reply = liar.send(&oak, &[message]);
        assert!(matches!(&reply, Reply::Refused(it) if it.reason == Reason::Invalid), "{reply:?}");
    }
    let too_long = (limits::STRANGER_MESSAGE_BYTES_MAX as u32 + 1).to_be_bytes();
    let reply = liars[1].send(&oak, &[&[&frame::VERSION.to_be_bytes()[..], &too_long].concat()]);
    assert!(matches!(&reply, Reply::Refused(it) if it.message.contains("limit")), "{reply:?}");
    drop(liars);
    oak.run(&["remove", "ash"]).ok();

    let url = oak.json(&["rest", "add", "attic"])["url"].as_str().unwrap().to_owned();
    let login = url.split_once("//").unwrap().1.split_once('@').unwrap().0;
    let login = format!("Authorization: Basic {}", data_encoding::BASE64.encode(login.as_bytes()));
    let (name, length) = ("0".repeat(64), format!("Content-Length: {}", 3 * GIB));
    let form = "Content-Type: application/x-www-form-urlencoded";
    for (head, status) in [
        ("GET /\nCookie: ".to_owned(), 431),
        (format!("POST /login\n{form}\n{length}\n\n"), 413),
        (format!("POST /restic/attic/data/{name}\n{login}\n{length}\n\n"), 400),
        (format!("POST /restic/attic/locks/{name}\n{login}\n{length}\n\n"), 400),
        (format!("POST /restic/attic/config\n{login}\n{length}\n\n"), 400),
    ] {
        assert_eq!(status_for(&oak, &head), status, "{head}");
    }

    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 40 * MIB));
    let snapshot = laptop.backup_safely(&photos);
    oak.wait_drained();
    laptop.assert_restores(&snapshot, &photos);
}

//! Uploads that meet a full buffer.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use super::{Client, name_of};
use crate::support::{
    Home, World,
    files::{self, MIB},
    http,
    restic::{NEWEST, Restic, installed},
    wait_until,
};

/// What the smallest buffer has for backups.
const SHARE: u64 = 96 * MIB;

fn paused_circle(world: &World) -> (Home, Vec<Home>) {
    let (oak, friends) = world.circle(1);
    oak.run(&["pause"]).ok();
    (oak, friends)
}

fn buffered(home: &Home) -> u64 {
    home.status()["buffer"]["used"]["backups"].as_u64().unwrap()
}

#[test]
fn a_backup_outwaits_a_paused_uplink_and_the_log_says_why() {
    if !installed(NEWEST) {
        return;
    }
    let world = World::new().with(&[("storage.buffer", "256MiB")]);
    let (oak, _friends) = paused_circle(&world);
    let restic = Restic::at_gateway(&oak.json(&["rest", "add", "attic"]), "secret").newest();
    restic.run(&["init"]);
    let photos = files::photos(world.path("photos"), SHARE + 60 * MIB);
    let impatient = ["--stuck-request-timeout", "15s", "-o", "rest.connections=2"];
    let mut backup =
        restic.spawn(&[&["backup", photos.to_str().unwrap()], &impatient[..]].concat());
    wait_until("the reason", || oak.log().contains("restic waits: the gateway's buffer is full"));
    assert!(oak.log().contains("paused"), "{}", oak.log());
    // Longer than restic bears a silent request.
    oak.set("timing.hour", "1s");
    oak.wait_hours(17);
    oak.set("timing.hour", "1h");
    assert!(backup.is_running());
    assert!(buffered(&oak) < SHARE + 40 * MIB, "each connection is one pack ahead at most");

    oak.run(&["resume"]).ok();
    assert_eq!(backup.finish().ok().stderr, "", "nothing was retried");
    restic.assert_restores(&world, "latest", &photos);
}

#[test]
fn clients_that_hang_up_free_their_connections_and_cannot_overfill_the_buffer() {
    let world = World::new().with(&[("storage.buffer", "256MiB")]);
    let oak = world.home("oak");
    let client = Client::new(&oak, &["attic"]);
    let (login, place) = client.0.strip_prefix("http://").unwrap().split_once('@').unwrap();
    let (address, path) = place.split_once('/').unwrap();
    let login = data_encoding::BASE64.encode(login.as_bytes());
    let send = |body: &[u8]| {
        let mut stream = TcpStream::connect(address).unwrap();
        let head = format!(
            "POST /{path}data/{} HTTP/1.1\r\nHost: {address}\r\nAuthorization: Basic {login}\r\nContent-Length: {}\r\n\r\n",
            name_of(body),
            body.len()
        );
        stream.write_all(head.as_bytes()).and_then(|()| stream.write_all(body)).unwrap();
        stream
    };
    let status = |mut stream: TcpStream| {
        let mut line = [0; 12];
        stream.read_exact(&mut line).unwrap();
        String::from_utf8_lossy(&line).into_owned()
    };
    // The second is stored too, and its client leaves before its turn.
    for fill in [1, 2] {
        assert_eq!(status(send(&vec![fill; (SHARE - MIB / 4) as usize])), "HTTP/1.1 200");
    }
    let sockets = || {
        let open = std::fs::read_dir(format!("/proc/{}/fd", oak.daemon.as_ref().unwrap().pid()));
        let links = open.unwrap().flatten().filter_map(|it| it.path().read_link().ok());
        links.filter(|link| link.to_string_lossy().starts_with("socket:")).count()
    };
    wait_until("the last client to be missed", || {
        // One that is still thought to wait does not count in the buffer.
        let mut probe = send(&vec![3; MIB as usize]);
        probe.set_read_timeout(Some(std::time::Duration::from_secs(2))).unwrap();
        probe.read(&mut [0]).is_err()
    });
    let before = sockets();
    // More than one address may have open at once.
    for fill in 10..50 {
        drop(send(&vec![fill; MIB as usize]));
        wait_until("the connection to close", || sockets() <= before);
    }
    assert_eq!(http::get(&format!("http://{address}/healthz")).status, 200);
    assert!(buffered(&oak) <= 2 * SHARE + MIB);
}

//! A first copy of 1 GiB to a bucket, beside `restic copy` to the same server, with 1,500-byte packets.
//!
//! `cargo bench --bench copy` needs `minio`, `minio-client`, `restic-newest` and GNU `time`.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "it fails by panicking")]

mod beside;
#[path = "../support/mod.rs"]
mod support;

use std::{process::Command, time::Instant};

use support::{
    World,
    files::{self, MIB},
    minio::{self, Minio, with_keys},
    restic::NEWEST,
};

const ROUNDS: u32 = 3;

fn main() {
    beside::on_own_network();
    let world = World::new().with(&[("storage.buffer", "1TiB")]);
    let (minio, mut oak) = (Minio::start(&world).unwrap(), world.home("oak"));
    let (source, export) = (world.path("source"), world.path("export"));
    (0..8).for_each(|at| files::noise(&source.join(format!("{at}.raw")), 128 * MIB));
    world.device(&oak, "laptop").backup(&source);
    oak.run(&["export", export.to_str().unwrap()]).ok();

    for round in 0..ROUNDS {
        let theirs =
            minio::restic(&minio.bucket(&format!("restic{round}"), &[]), "secret").newest();
        theirs.run(&["init"]);
        let mut copy = Command::new(NEWEST);
        copy.args(["--no-cache", "-r", &theirs.repository, "copy", "--from-repo"]).arg(&export);
        copy.envs([("RESTIC_PASSWORD", "secret"), ("RESTIC_FROM_PASSWORD", &oak.phrase)]);
        copy.envs([("AWS_ACCESS_KEY_ID", minio::ID), ("AWS_SECRET_ACCESS_KEY", minio::SECRET)]);
        let restic = beside::measure(copy, minio.server.as_ref().unwrap());

        // A new process, whose peak is that of the copy.
        oak.stop();
        oak.start();
        let place = minio.bucket(&format!("porch{round}"), &[]);
        rustix::fs::sync();
        let started = Instant::now();
        with_keys(&oak).run(&["copy", "add", "cloud", &place]).ok();
        oak.wait_copy("cloud", "in_step");
        let (seconds, peak) =
            (started.elapsed().as_secs_f64(), oak.daemon.as_ref().unwrap().memory("VmHWM"));
        oak.run(&["copy", "remove", "cloud"]).ok();
        minio::restic(&place, &oak.phrase).newest().run(&["check"]);
        println!(
            "porch {seconds:.1} s, {} MB; restic {:.1} s, {:.0} MB; {:.2} times its speed",
            peak / 1_000_000,
            restic.seconds,
            restic.megabytes,
            restic.seconds / seconds
        );
    }
}

//! Measuring Porch beside other programs, in one run and on one network.
#![allow(dead_code, reason = "each benchmark uses a part")]

pub mod restic;
pub mod tahoe;

use std::{
    fs,
    os::unix::process::CommandExt,
    process::{Command, Stdio},
    time::Instant,
};

use crate::support::Daemon;

/// Set once the benchmark runs in a network namespace of its own.
const ALONE: &str = "PORCH_BENCH_ALONE";

/// Starts the benchmark again on a loopback of its own, which carries Ethernet's 1,500-byte packets
/// and whose counters are the bytes on the wire.
pub fn on_own_network() {
    if std::env::var_os(ALONE).is_none() {
        let mut alone = Command::new("unshare");
        alone.args(["--net", "--map-root-user", "sh", "-c"]);
        alone.args(["ip link set lo mtu 1500 up && exec \"$@\"", "sh"]);
        alone.arg(std::env::current_exe().unwrap()).args(std::env::args().skip(1));
        panic!("cannot run unshare: {}", alone.env(ALONE, "1").exec());
    }
}

/// What one command took. Memory is the client's peak.
pub struct Cost {
    pub seconds: f64,
    pub cpu_seconds: f64,
    /// Of those, the ones outside the kernel.
    pub user_seconds: f64,
    pub server_cpu_seconds: f64,
    pub megabytes: f64,
}

/// Runs a client of `server` under GNU `time`.
pub fn measure(command: Command, server: &Daemon) -> Cost {
    // What earlier steps wrote must not be charged to this one.
    rustix::fs::sync();
    let mut timed = Command::new("time");
    timed.args(["-f", "%U %S %M"]).arg(command.get_program()).args(command.get_args());
    timed.envs(command.get_envs().filter_map(|(name, value)| Some((name, value?))));
    let (started, server_before) = (Instant::now(), cpu_seconds(server));
    let output = timed.stdout(Stdio::null()).output().unwrap();
    let (seconds, log) = (started.elapsed().as_secs_f64(), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "{command:?}: {log}");
    let figures: Vec<f64> =
        log.lines().last().unwrap().split(' ').map(|it| it.parse().unwrap()).collect();
    Cost {
        seconds,
        cpu_seconds: figures[0] + figures[1],
        user_seconds: figures[0],
        server_cpu_seconds: cpu_seconds(server) - server_before,
        megabytes: figures[2] * 1024.0 / 1e6,
    }
}

/// The processor time that a process has used so far.
pub fn cpu_seconds(process: &Daemon) -> f64 {
    /// Linux counts in hundredths of a second here, whatever its own tick.
    const TICKS_PER_SECOND: f64 = 100.0;
    let stat = fs::read_to_string(format!("/proc/{}/stat", process.pid())).unwrap();
    let user_and_system = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
    user_and_system.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / TICKS_PER_SECOND
}

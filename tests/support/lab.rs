//! A small internet made of network namespaces, with no way out to the real one.
//!
//! Every site hangs on one bridge. A site is either a host with a public address, or a router with
//! one and a host behind it.
#![allow(dead_code, reason = "each test program uses a part")]

use std::{
    io::Write,
    os::fd::AsRawFd,
    process::{Child, Command, Stdio},
    sync::{
        Mutex,
        atomic::{AtomicU32, Ordering},
    },
    time::{Duration, Instant},
};

/// UPnP refuses the ranges kept for tests, so the lab uses an ordinary one.
const PUBLIC: &str = "11.0.0";

/// How a router translates addresses.
#[derive(Clone, Copy, PartialEq)]
pub enum Nat {
    /// Keeps the port where it can, as most home routers do. Holes can be punched.
    Plain,
    /// Draws a port for each destination. Holes cannot be punched.
    Random,
}

/// One namespace.
#[derive(Clone)]
pub struct Host(String);

impl Host {
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.0]).arg(program);
        command
    }

    pub fn name(&self) -> &str {
        &self.0
    }

    /// Runs shell commands, which must succeed, and returns what they printed.
    pub fn sh(&self, script: &str) -> String {
        let output = self.command("sh").args(["-ec", script]).output().unwrap();
        assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// Moves the calling thread, and the threads and processes that it starts, to this host.
    #[allow(unsafe_code, reason = "the standard library has no setns")]
    pub fn enter(&self) {
        let namespace = std::fs::File::open(format!("/run/netns/{}", self.0)).unwrap();
        // SAFETY: the descriptor is open, and the call touches no memory of ours.
        assert_eq!(unsafe { libc::setns(namespace.as_raw_fd(), libc::CLONE_NEWNET) }, 0);
    }

    /// Does `work` on a thread of this host.
    pub fn within<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        std::thread::scope(|scope| {
            let thread = scope.spawn(|| {
                self.enter();
                work()
            });
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// Bytes sent and received on `device`, with all headers.
    pub fn traffic(&self, device: &str) -> (u64, u64) {
        let counts =
            self.sh(&format!("cd /sys/class/net/{device}/statistics; cat tx_bytes rx_bytes"));
        let mut counts = counts.lines().map(|line| line.parse().unwrap());
        (counts.next().unwrap(), counts.next().unwrap())
    }
}

/// A home's or a server's place on the internet.
#[derive(Clone)]
pub struct Site {
    /// Where the gateway runs.
    pub host: Host,
    /// Has the public address, on the device `wan`. The host itself, if there is no router.
    pub edge: Host,
    pub number: u32,
}

impl Site {
    pub fn public_ip(&self) -> String {
        format!("{PUBLIC}.{}", self.number)
    }

    /// Bytes that crossed the line, either way.
    pub fn wan_bytes(&self) -> u64 {
        let (sent, received) = self.edge.traffic("wan");
        sent + received
    }

    /// The provider hands out another address.
    pub fn renumber(&mut self) {
        // Neighbours remember its hardware address, and a forwarded port takes any destination.
        self.edge.sh(&format!(
            "nft 'add table ip former
            add chain ip former in {{ type filter hook prerouting priority -300; }}
            add rule ip former in iifname wan ip daddr {} drop'",
            self.public_ip()
        ));
        self.number += 100;
        self.edge.sh(&format!("ip -4 addr flush wan; ip addr add {}/24 dev wan", self.public_ip()));
    }

    pub fn block_udp(&self) {
        self.edge.sh("nft 'add table inet strict
            add chain inet strict in { type filter hook prerouting priority -300; }
            add rule inet strict in iifname wan meta l4proto udp drop
            add chain inet strict out { type filter hook postrouting priority 0; }
            add rule inet strict out oifname wan meta l4proto udp drop'");
    }
}

pub struct Lab {
    name: String,
    internet: Host,
    hosts: Mutex<Vec<Host>>,
    sites: AtomicU32,
    helpers: Mutex<Vec<Child>>,
    folder: tempfile::TempDir,
}

impl Lab {
    /// `None`, after saying why the test is skipped, where the lab cannot be built.
    pub fn new(test: &str, programs: &[&str]) -> Option<Self> {
        static LABS: AtomicU32 = AtomicU32::new(0);
        let name = format!("porch{}-{}", std::process::id(), LABS.fetch_add(1, Ordering::Relaxed));
        let works = |script: String| {
            Command::new("sh").args(["-c", &script]).output().is_ok_and(|out| out.status.success())
        };
        let missing =
            ["ip", "nft"].iter().chain(programs).find(|p| !works(format!("command -v {p}")));
        let reason = match missing {
            Some(program) => format!("the program `{program}` is not on the PATH"),
            None if !works(format!("ip netns add {name}")) => "network namespaces need root".into(),
            None => {
                let internet = Host(name.clone());
                let hosts = Mutex::new(vec![internet.clone()]);
                let (sites, helpers) = Default::default();
                let folder = tempfile::tempdir().unwrap();
                let lab = Self { name, internet, hosts, sites, helpers, folder };
                lab.internet.sh("ip link add net type bridge; ip link set net up");
                return Some(lab);
            }
        };
        assert!(std::env::var_os("PORCH_TEST_NO_SKIP").is_none(), "{test} cannot run: {reason}");
        // Written directly, since the test runner hides what a passing test prints.
        let _ = writeln!(std::io::stderr(), "SKIPPED {test}: {reason}");
        None
    }

    fn host(&self) -> Host {
        let mut hosts = self.hosts.lock().unwrap();
        let host = Host(format!("{}-{}", self.name, hosts.len()));
        assert!(Command::new("ip").args(["netns", "add", &host.0]).status().unwrap().success());
        hosts.push(host.clone());
        host.sh("ip link set lo up");
        host
    }

    /// A host with a public address.
    pub fn public(&self) -> Site {
        let (edge, number) = (self.host(), self.sites.fetch_add(1, Ordering::Relaxed) + 1);
        self.internet.sh(&format!(
            "ip link add site{number} type veth peer name wan netns {}
            ip link set site{number} master net up",
            edge.0
        ));
        edge.sh(&format!("ip addr add {PUBLIC}.{number}/24 dev wan; ip link set wan up"));
        Site { host: edge.clone(), edge, number }
    }

    /// Tells every site the hardware address of every other. On the internet, a home does not hear
    /// all the others ask for them, or look for routers.
    pub fn hush(&self, sites: &[Site]) {
        let neighbour = |site: &Site| {
            let hardware = site.edge.sh("cat /sys/class/net/wan/address");
            format!("neighbour replace {} lladdr {} dev wan\n", site.public_ip(), hardware.trim())
        };
        let file = self.folder.path().join("neighbours");
        std::fs::write(&file, sites.iter().map(neighbour).collect::<String>()).unwrap();
        for site in sites {
            site.edge.sh(&format!(
                "echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6; ip -batch {}",
                file.display()
            ));
        }
        self.internet.sh("ip link set net type bridge ageing_time 1000000");
    }

    /// A host behind a router that lets nothing in unasked. Every home uses the same private
    /// addresses, as real ones do.
    pub fn behind(&self, nat: Nat) -> Site {
        let site = self.public();
        let random = if nat == Nat::Random { "fully-random" } else { "" };
        site.edge.sh(&format!(
            "ip link add lan type bridge; ip addr add 192.168.1.1/24 dev lan; ip link set lan up
            echo 1 > /proc/sys/net/ipv4/ip_forward
            nft 'add table inet home
            add chain inet home upnp_in
            add chain inet home upnp_out
            add chain inet home upnp_through
            add chain inet home input {{ type filter hook input priority 0; }}
            add rule inet home input iifname wan meta l4proto != ipv6-icmp ct state new drop
            add chain inet home prerouting {{ type nat hook prerouting priority -100; }}
            add rule inet home prerouting jump upnp_in
            add chain inet home postrouting {{ type nat hook postrouting priority 100; }}
            add rule inet home postrouting oifname wan meta nfproto ipv4 masquerade {random}'"
        ));
        Site { host: self.on_lan(&site, 2), ..site }
    }

    /// Another host behind the router of `site`, at 192.168.1.`last` on the device `eth`.
    pub fn on_lan(&self, site: &Site, last: u8) -> Host {
        let host = self.host();
        site.edge.sh(&format!(
            "ip link add port{last} type veth peer name eth netns {}
            ip link set port{last} master lan up",
            host.0
        ));
        host.sh(&format!(
            "ip addr add 192.168.1.{last}/24 dev eth; ip link set eth up
            ip route add default via 192.168.1.1"
        ));
        host
    }

    /// Switches on UPnP in the router of `site`. Needs `miniupnpd`.
    pub fn offer_upnp(&self, site: &Site) {
        self.run_miniupnpd(site, "enable_upnp=yes", ":1900");
    }

    /// The same for PCP and NAT-PMP, without UPnP.
    pub fn offer_pcp(&self, site: &Site) {
        self.run_miniupnpd(site, "enable_upnp=no\nenable_natpmp=yes", ":5351");
    }

    fn run_miniupnpd(&self, site: &Site, protocols: &str, port: &str) {
        let file = self.folder.path().join(format!("upnp{}", site.number));
        let settings = format!(
            "ext_ifname=wan\nlistening_ip=lan\n{protocols}\nsecure_mode=yes\n\
            upnp_table_name=home\nupnp_nat_table_name=home\nupnp_forward_chain=upnp_through\n\
            upnp_nat_chain=upnp_in\nupnp_nat_postrouting_chain=upnp_out\n\
            uuid=00000000-0000-4000-8000-000000000001\nallow 1024-65535 192.168.1.0/24 1024-65535\n"
        );
        std::fs::write(&file, settings).unwrap();
        let mut daemon = site.edge.command("miniupnpd");
        self.keep(daemon.arg("-d").arg("-f").arg(&file).arg("-P").arg(file.with_extension("pid")));
        wait_for("miniupnpd", || site.edge.sh("ss -lun").contains(port));
    }

    /// Gives `site` an uplink of this many Mbit/s, with a queue of a second and a round trip of
    /// this many milliseconds. Needs `tc`, `vde_switch` and `wirefilter`, which stand in for netem.
    pub fn shape(&self, site: &Site, mbit: u32, round_trip: u32) {
        let n = site.number;
        site.edge
            .sh(&format!("tc qdisc add dev wan root tbf rate {mbit}mbit burst 16k latency 1s"));
        self.internet.sh(&format!(
            "ip link add line{n} type bridge; ip link set line{n} up
            ip link set site{n} master line{n}
            ip tuntap add near{n} mode tap; ip link set near{n} master line{n} up
            ip tuntap add far{n} mode tap; ip link set far{n} master net up"
        ));
        let socket = self.folder.path().join(format!("line{n}"));
        let mut hub = self.internet.command("vde_switch");
        self.keep(hub.args(["--hub", "--tap", &format!("near{n}"), "--sock"]).arg(&socket));
        wait_for("vde_switch", || socket.join("ctl").exists());
        let ends = format!("{}:tap://far{n}", socket.display());
        let delay = (round_trip / 2).to_string();
        self.keep(self.internet.command("wirefilter").args(["-v", &ends, "-d", &delay]));
    }

    /// Starts a helper that lives as long as the lab. Its input stays open, or some would stop.
    pub fn keep(&self, command: &mut Command) {
        let command = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        self.helpers.lock().unwrap().push(command.spawn().unwrap());
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        for mut helper in self.helpers.get_mut().into_iter().flat_map(std::mem::take) {
            let _ = helper.kill();
            let _ = helper.wait();
        }
        for host in self.hosts.get_mut().into_iter().flatten() {
            let _ = Command::new("ip").args(["netns", "delete", &host.0]).status();
        }
    }
}

fn wait_for(helper: &str, ready: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !ready() {
        assert!(Instant::now() < deadline, "{helper} did not start");
        std::thread::sleep(Duration::from_millis(50));
    }
}

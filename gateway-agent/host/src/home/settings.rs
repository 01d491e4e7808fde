//! Every setting of the gateway: its key, default, meaning and how it is read.

pub mod http;
pub mod mail;
mod read;
pub mod schedule;
mod understood;

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use anyhow::{Result, ensure};
use porch_core::units::parse_size;
use porch_policy::{placement::Placement, repair::Trigger, timeout::Rule};
use porch_settings::{Table, settings};

use super::settings::{
    http::{Audience, Format, Subnet, Url},
    mail::{Password, Security, Server},
    schedule::Schedule,
};

/// One line of `config.toml`.
pub type Setting = porch_settings::Setting<Settings>;

settings! {
    /// The settings in force.
    #[derive(Debug, Clone)]
    pub struct Settings {}

    "listen.lan" (restart) => listen_lan: SocketAddr = "0.0.0.0:7401", read::socket,
        "Where this home's devices reach the gateway (UDP, and TCP for speed). Port 0 picks a free one, and the same after a restart.";
    "listen.wan" (restart) => listen_wan: SocketAddr = "0.0.0.0:7400", read::socket,
        "Where friends' gateways reach it (UDP and TCP).";
    "listen.http" (restart) => listen_http: SocketAddr = "0.0.0.0:7480", read::socket,
        "Where the web page and restic's REST protocol are served.";

    "network.upnp" (restart) => upnp: bool = "true", read::switch,
        "Ask the router, by UPnP, PCP or NAT-PMP, to forward the port of listen.wan and to open it for IPv6.";
    "network.mdns" (restart) => mdns: bool = "true", read::switch,
        "Announce the gateway on the LAN, so that devices find it after its address changes.";
    "network.announce" => announce: Vec<String> = "", read::addresses,
        "More addresses at which friends can reach listen.wan, such as a DNS name, with a port if that differs.";
    "network.dns_update" => dns_update: Option<Url> = "", Url::parse,
        "The update URL of a dynamic DNS service, called when this home's address changes. {ipv4} and {ipv6} in it are filled in.";
    "network.meet_at" => meet_at: Option<String> = "", read::relay_address,
        "A libp2p relay outside the circle at which friends can find this gateway, as a multiaddress that ends in /p2p/ and its id.";
    "network.upload" => upload: Schedule = "unlimited", Schedule::parse,
        "The most that blocks may take of the uplink: 2MB/s, 20Mbit/s or unlimited. By local time: 5MB/s, mon-fri 08:00-18:00 1MB/s, sat 20:00-23:00 paused.";
    "network.download" => download: Schedule = "unlimited", Schedule::parse,
        "The same for the downlink.";
    "network.back_off" => back_off: bool = "true", read::switch,
        "Send more slowly when the line's delay rises, so that calls and games go on.";
    "network.tcp_above" => tcp_above: Option<u64> = "100Mbit/s", schedule::parse_usable_rate,
        "While the line is faster than this, blocks go over TCP, which takes less of the processor than QUIC. With unlimited they never do.";
    "network.relay" => relay: Option<u64> = "2MB/s", read::relay,
        "The most that is relayed between members that cannot reach each other, and for their devices: a rate, unlimited or off.";
    "network.away_devices" => away_devices: bool = "false", read::switch,
        "Let this home's paired devices back up and restore from anywhere: directly, or through a friend's gateway.";
    "network.relay_only" (restart) => relay_only: bool = "false", read::switch,
        "For a small rented server: relay, take no blocks, and have listen.lan and listen.http on loopback.";

    "storage.path" (restart) => storage_path: Option<PathBuf> = "", read::folder,
        "The folder for objects, stripes and blocks. Empty: `storage` in the state folder.";
    "storage.buffer" => buffer: Option<u64> = "auto", |value| read::or_auto(value, read::buffer),
        "Disk space for data that is passing through; 256MiB at least. auto: 4GiB, and for new backups all that the disk can spare.";
    "storage.keep" => keep: u64 = "0", parse_size,
        "Disk space in which the gateway stores friends' blocks itself.";
    "storage.local_copy" => local_copy: Option<u64> = "auto", |value| read::or_auto(value, parse_size),
        "Disk space for a copy of this home's own vaults: quick restores and cheap repairs. auto: what the disk can spare beside storage.keep.";
    "storage.quota" => quota: Option<u64> = "auto", |value| read::or_auto(value, parse_size),
        "The most that one friend may store here. auto: all there is, less half a fair share for each other friend.";

    "coding.k" => k: Option<u16> = "auto", |value| read::or_auto(value, read::blocks),
        "Blocks needed to rebuild a stripe.";
    "coding.n" => n: Option<u16> = "auto", |value| read::or_auto(value, read::blocks),
        "Blocks placed for each stripe, at as many homes.";

    "repair.policy" => trigger: Trigger = "eager", read::trigger,
        "When missing blocks are rebuilt after a timeout: eager, sampling or threshold.";
    "repair.timeout" => timeout: Rule = "adaptive", read::timeout,
        "How long a home may be silent before it is written off: adaptive, published, or a duration such as 72h.";

    "placement.policy" => placement: Placement = "buddy", read::placement,
        "Which homes share a stripe: buddy (clusters), chain or global.";

    "alerts.webhook" => webhook: Option<Url> = "", Url::parse,
        "A URL that is told when an alert begins and ends, such as a topic of ntfy.";
    "alerts.format" => webhook_format: Format = "auto", read::webhook_format,
        "The form of its messages: json, ntfy, or auto, which picks ntfy for a host with that in its name.";
    "alerts.email" => email: Vec<String> = "", mail::addresses,
        "E-mail addresses that are told when an alert begins and ends. It needs smtp.server.";
    "alerts.stale_after" => stale_after: Option<Duration> = "3d", read::interval_or_off,
        "Alert when a device has had no safe backup for this long; or off.";
    "alerts.heartbeat" => heartbeat: Option<Url> = "", Url::parse,
        "A URL that is called while the gateway runs, so that a service elsewhere notices when it stops.";
    "alerts.heartbeat_every" => heartbeat_every: Duration = "5m", read::interval,
        "How often the heartbeat URL is called.";

    "smtp.server" => smtp_server: Option<Server> = "", Server::parse,
        "The mail server that sends alerts, such as smtp.example.org; with a port if that is not 587.";
    "smtp.user" => smtp_user: String = "", mail::text,
        "The login at that server. Empty: none.";
    "smtp.password" => smtp_password: Password = "", Password::parse,
        "Its password. Many providers want an app password here.";
    "smtp.from" => smtp_from: Option<String> = "", mail::optional_address,
        "The sender of alerts. Empty: smtp.user if that is an address, or else the first of alerts.email.";
    "smtp.security" => smtp_security: Security = "auto", read::smtp_security,
        "starttls, tls or none. auto: tls on port 465, none on this machine, and starttls elsewhere.";
    "smtp.certificate" => smtp_certificate: Option<PathBuf> = "", read::folder,
        "For a mail server of your own: a PEM file with the certificate to trust.";
    "drills.every" => drill_every: Option<Duration> = "14d", read::interval_or_off,
        "How often a random stripe is fetched from friends and checked; or off.";

    "web.hosts" => web_hosts: Vec<String> = "", read::host_names,
        "DNS names under which the page is opened. IP addresses and local names need no entry.";
    "web.networks" => web_networks: Vec<Subnet> = "", read::subnets,
        "Networks that count as the LAN besides the private ranges, such as 100.64.0.0/10 for a VPN.";
    "web.plain_http" => allows_plain_http: bool = "false", read::switch,
        "Whether other machines may use the page without https, as a proxy that adds it would.";
    "web.metrics" => metrics: Audience = "loopback", read::audience,
        "Who may read /metrics, which needs no login: loopback, lan or off.";

    "timing.hour" => hour: Duration = "1h", read::hour,
        "The real length of one policy hour. For tests: a shorter hour also shortens the trash and grace periods.";
}

impl Table for Settings {
    const PROGRAM: &str = "porch-gateway";
    const ALL: &[Setting] = SETTINGS;
    const HEADING: &str = "# Settings of porch-gateway. A line that starts with # shows the default.\n\
        # Edit here and restart, or use `porch-gateway config set KEY VALUE`.";
    const HAS_SECTIONS: bool = false;
    const AFRESH: &str = "make your settings again";
}

impl Settings {
    /// A relay stands on the open internet, where only `listen.wan` belongs.
    pub fn fitted_to_role(mut self) -> Self {
        if self.relay_only {
            self.listen_lan.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
            self.listen_http.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
        }
        self
    }

    /// Checks what no single setting can.
    pub fn check(&self) -> Result<()> {
        if let (Some(k), Some(n)) = (self.k, self.n) {
            ensure!(
                k <= n,
                "coding.k ({k}) cannot be above coding.n ({n}); change the other first"
            );
        }
        Ok(())
    }
}

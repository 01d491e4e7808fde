//! The install guide, followed word for word on machines that have only the Debian packages.
#![cfg(target_os = "linux")]

use std::{path::Path, process::Command};

use crate::support::{
    Daemon, Outcome, World, files,
    lab::{Host, Lab, Nat},
    wait_until,
};

/// Triggers would rebuild the index of all manual pages.
const DPKG: &str = "dpkg --no-triggers --force-unsafe-io";
const STATE: &str = "/var/lib/porch-gateway";
const UNIT: &str = "/lib/systemd/system/porch-gateway.service";

/// A host whose changes to the system's folders nobody else sees.
struct Machine(Daemon);

impl Machine {
    fn new(world: &World, host: &Host) -> Self {
        let script = r#"
            for top in etc usr var; do
                mkdir -p "$0/$top" "$0/$top.work"
                mount -t overlay -o "lowerdir=/$top,upperdir=$0/$top,workdir=$0/$top.work" none /$top
            done
            mount -t tmpfs none /run
            mount -t tmpfs none /home
            echo ready >&2
            exec sleep 1000"#;
        let mut command = host.command("unshare");
        command.args(["--mount", "sh", "-ec", script]).arg(world.path("machine"));
        let mut holder = Daemon::start(command);
        wait_until("the machine", || {
            assert!(holder.is_running());
            holder.log().contains("ready")
        });
        Self(holder)
    }

    fn start(&self, script: &str) -> Daemon {
        let mut command = Command::new("nsenter");
        command.args(["-t", &self.0.pid().to_string(), "--mount", "--net", "sh", "-ec", script]);
        command.env_clear().env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin").env("HOME", "/home");
        Daemon::start(command)
    }

    #[track_caller]
    fn sh(&self, script: &str) -> Outcome {
        self.start(script).finish()
    }

    /// Installs the gateway, and starts it as systemd would.
    fn install_gateway(&self, packages: &Path) -> Daemon {
        self.sh(&format!("{DPKG} -i {}/porch-gateway_*.deb", packages.display())).ok();
        self.start(&format!(
            "exec setpriv --reuid porch-gateway --regid porch-gateway --clear-groups --no-new-privs \
             $(sed -n 's/^ExecStart=//p' {UNIT})"
        ))
    }
}

#[test]
fn three_homes_get_from_packages_to_a_safe_backup_in_five_commands_each() {
    let tools = ["dpkg-deb", "readelf", "systemd-analyze", "setpriv", "nsenter"];
    let Some(lab) = Lab::new("packages", &tools) else { return };
    let world = World::new();
    let packages = world.path("packages");
    let mut build = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/deb/build"));
    build.env("PORCH_BINARIES", Path::new(env!("CARGO_BIN_EXE_porch")).parent().unwrap());
    build.env("PORCH_OUT", &packages).env("DPKG_DEB_COMPRESSOR_TYPE", "none");
    Daemon::start(build).finish().ok();

    let sites = [lab.public(), lab.behind(Nat::Plain), lab.behind(Nat::Plain)];
    let machines = sites.each_ref().map(|site| Machine::new(&world, &site.host));
    let services = machines.each_ref().map(|machine| machine.install_gateway(&packages));
    let setup = |at: usize, options: &str| {
        machines[at].sh(&format!("porch-gateway setup {options} --keep 1GB --json")).ok().json()
    };
    let first = setup(0, "--name ash --invite 2");
    let code = |at: usize| first["invitations"][at].as_str().unwrap();
    let homes = [
        first.clone(),
        setup(1, &format!("--name oak --join {}", code(0))),
        setup(2, &format!("--name elm --join {}", code(1))),
    ];
    let photos = files::photos(world.path("photos"), files::MIB);
    for (machine, home) in machines.iter().zip(&homes) {
        machine.sh(&format!("{DPKG} -i {}/porch_*.deb", packages.display())).ok();
        machine
            .sh(&format!("PORCH_PHRASE={} porch pair {}", home["phrase"], home["pairing_code"]))
            .ok();
        machine.sh(&format!("porch backup --wait {}", photos.display())).ok();
    }

    let oak = &machines[1];
    let verified = oak.sh(&format!("systemd-analyze verify --man=no {UNIT}")).ok();
    assert!(!verified.stderr.contains("porch-gateway"), "{verified:?}");
    oak.sh("test -L /etc/systemd/system/multi-user.target.wants/porch-gateway.service").ok();
    oak.sh(&format!("PORCH_PHRASE={} porch-shares {}", homes[1]["phrase"], photos.display())).ok();
    oak.sh("test -L /etc/systemd/system/multi-user.target.wants/porch-shares.service").ok();
    let shares =
        oak.start("exec $(sed -n 's/^ExecStart=//p' /lib/systemd/system/porch-shares.service)");
    wait_until("the shares", || {
        oak.sh("porch-shares status").stdout.contains("This computer is safe")
    });
    drop(shares);
    oak.sh("porch-gateway config set network.upload 5MB/s").ok();
    assert_eq!(oak.sh(&format!("find {STATE} ! -user porch-gateway")).ok().stdout, "");
    oak.sh("setpriv --reuid nobody porch-gateway status").fails_with("sudo");

    let [_ash, service, _elm] = services;
    drop(service);
    let contents = || oak.sh(&format!("find {STATE} -type f -exec sha256sum {{}} + | sort")).ok();
    let before = contents().stdout;
    assert!(before.contains("storage/blocks"), "{before}");
    oak.sh(&format!(
        "{DPKG} -i {}/porch-gateway_*.deb; {DPKG} --purge porch-gateway",
        packages.display()
    ))
    .ok();
    assert_eq!(contents().stdout, before);
    let _service = oak.install_gateway(&packages);
    wait_until("the service", || oak.sh("porch-gateway status").code == Some(0));
    let back = world.path("back");
    oak.sh(&format!("porch restore latest {} --to {}", photos.display(), back.display())).ok();
    files::assert_same(&photos, &back.join(photos.file_name().unwrap()));
}

#[test]
fn the_app_for_macos_starts_without_rosetta_and_may_ask_for_the_local_network() {
    let app = Path::new(env!("CARGO_MANIFEST_DIR")).join("packaging/desktop/Porch.app");
    let facts = std::fs::read_to_string(app.join("Contents/Info.plist")).unwrap();
    assert!(facts.contains("<key>LSArchitecturePriority</key><array><string>arm64<"));
    let service = porch_wire::lan::MDNS_SERVICE.trim_end_matches(".local.");
    assert!(facts.contains(&format!("<key>NSBonjourServices</key><array><string>{service}<")));
}

//! A temporary gateway on this computer, which only reads from friends or a copy. Dropping it ends it, and
//! removes all that it fetched.

use std::{
    fs::{self, File},
    io::{self, Write},
    net::SocketAddr,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use anyhow::{Context as _, Result, bail};
use porch_core::{
    ids::{Hash, PublicKey},
    phrase::Phrase,
    text,
    vaults::DeviceVault,
};
use porch_link::gateway::fetch::Fetch;
use porch_places::Keys;
use porch_repo::{cipher::MasterKey, report::shown};
use porch_state::{
    folder::{Pairing, State},
    interrupt,
};
use porch_store::durable;
use serde::Deserialize;
use serde_json::Value;

use crate::device::Device;

const FOLDER: &str = "rescue";
const DEVICE: &str = "device";

/// The program `porch-gateway`, which `what` needs.
pub fn gateway_program(what: &str) -> Result<PathBuf> {
    let name = format!("porch-gateway{}", std::env::consts::EXE_SUFFIX);
    let own = std::env::current_exe().context("cannot tell where porch is")?;
    // Debian's package for laptops has a copy of its own, which starts no service.
    let near = [own.with_file_name(&name), own.with_file_name("../lib/porch").join(&name)];
    let program = near.into_iter().find(|it| it.is_file()).unwrap_or(name.into());
    let found = Command::new(&program).arg("--version").output();
    found.with_context(|| {
        format!("{what} needs the program porch-gateway, beside porch or on the PATH")
    })?;
    Ok(program)
}

/// What the gateway says once the vault is open.
#[derive(Deserialize)]
pub struct Found {
    pub name: String,
    gateway: PublicKey,
    address: SocketAddr,
    pub serving: Vec<String>,
    too_old: Vec<String>,
    out_of_reach: Vec<String>,
    pub deleted: u64,
    vaults: Vec<(DeviceVault, Hash)>,
}

impl Found {
    /// Which friends do not help, and what follows from that.
    pub fn warnings(&self) -> Vec<String> {
        let seems = "so what seems missing or degraded here may be whole";
        let warn = |names: &[String], what: &str| {
            (!names.is_empty()).then(|| format!("{what} at {}, {seems}", text::list(names)))
        };
        let too_old = warn(&self.too_old, "Porch is too old to serve a rescue");
        too_old.into_iter().chain(warn(&self.out_of_reach, "no gateway answers")).collect()
    }
}

/// One rescue, from a friend's address or a copy.
pub struct Rescue {
    program: PathBuf,
    folder: PathBuf,
    from: String,
    keys: Keys,
    gateway: Option<Child>,
    device: Device,
    _lock: File,
}

impl Rescue {
    /// Makes room in the state folder, where a temporary folder might be in memory.
    pub fn new(device: &Device, from: String, keys: Keys) -> Result<Self> {
        let state = &device.state;
        let program = gateway_program("a rescue")?;
        let folder = state.path(FOLDER);
        let lock =
            state.try_lock(FOLDER)?.context("another `porch rescue` is running; end it first")?;
        // One that was killed leaves its folder behind.
        let _ = clear(&folder);
        durable::create_folder(&folder)
            .with_context(|| format!("cannot make {}", shown(&folder)))?;
        Ok(Self { program, folder, from, keys, gateway: None, device: device.clone(), _lock: lock })
    }

    /// Fails unless a gateway answers at the address, or a copy is there.
    pub fn try_address(&mut self) -> Result<()> {
        self.launch(&[], "").map(drop)
    }

    /// Starts the gateway, and gives for each vault a device that is paired with it.
    pub fn start(
        &mut self,
        phrase: &Phrase,
        with_deleted: bool,
    ) -> Result<(Vec<(DeviceVault, Device)>, Found)> {
        let arguments: Vec<&str> =
            ["--serve"].into_iter().chain(with_deleted.then_some("--deleted")).collect();
        let found: Found = serde_json::from_value(self.launch(&arguments, phrase.as_str())?)?;
        let device = |(vault, seed): &(DeviceVault, Hash)| {
            let pairing = Pairing {
                name: "rescue".into(),
                home: phrase.home(),
                home_name: text::printable(&found.name),
                gateway: found.gateway,
                addresses: vec![found.address],
                seed: *seed,
                vault_key: MasterKey::from_bytes(&phrase.key_of(vault)),
                vault: vault.clone(),
            };
            let state =
                State::temporary(self.folder.join(format!("{DEVICE}{}", vault.as_str())), pairing);
            (vault.clone(), Device { state, ..self.device.clone() })
        };
        Ok((found.vaults.iter().map(device).collect(), found))
    }

    /// The gateway's first answer. It ends by itself when its input does, so it never outlives us.
    fn launch(&mut self, arguments: &[&str], line: &str) -> Result<Value> {
        self.stop();
        let mut command = Command::new(&self.program);
        command.arg("--state").arg(self.folder.join("gateway"));
        command.args(["--json", "rescue", &format!("--from={}", self.from)]).args(arguments);
        command.envs(self.keys.variables().into_iter().filter(|_| self.keys.is_whole()));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let child = self.gateway.insert(command.env_remove("PORCH_PHRASE").spawn()?);
        // If it has failed already, its answer says why.
        let _ = writeln!(child.stdin.as_mut().context("no pipe")?, "{line}");
        let printed = child.stdout.take().context("no pipe")?;
        let read =
            move || serde_json::Deserializer::from_reader(printed).into_iter::<Value>().next();
        let Some(Ok(answer)) = interrupt::unless_raised(read)? else {
            bail!("{} gave no answer; install the same version as porch", shown(&self.program));
        };
        match answer["error"].as_str() {
            Some(error) => bail!("{error}"),
            None => Ok(answer),
        }
    }

    fn stop(&mut self) {
        if let Some(mut child) = self.gateway.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

impl Drop for Rescue {
    fn drop(&mut self) {
        self.stop();
        if let Err(error) = clear(&self.folder) {
            self.device
                .listener
                .note(&format!("warning: cannot remove {}: {error}", shown(&self.folder)));
        }
    }
}

/// Removes all but the records of unfinished restores, which the next rescue's page offers to finish.
fn clear(folder: &Path) -> io::Result<()> {
    let mut records = Vec::new();
    for entry in fs::read_dir(folder)? {
        let state = State::locate(Some(entry?.path())).map_err(io::Error::other)?;
        let paths =
            Fetch::detached(&state).into_iter().map(|id| state.path(Fetch::detached_file(id)));
        records.extend(paths.filter_map(|path| Some((fs::read(&path).ok()?, path))));
    }
    fs::remove_dir_all(folder)?;
    records.iter().try_for_each(|(bytes, path)| {
        path.parent().map_or(Ok(()), durable::create_folder)?;
        durable::replace(path, bytes)
    })
}

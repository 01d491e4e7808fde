//! Pairing this device: with the phrase, or with the approval of a device that is paired already.

pub mod approval_code;
pub mod reconnect;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{
    code::{Code, Purpose},
    ids::Hash,
    limits,
    phrase::Phrase,
    text, units,
};
use porch_files::platform;
use porch_link::gateway::{self, Gateway, link::Link, store::Line};
use porch_repo::{cipher::MasterKey, report::shown, vault::Vault};
use porch_state::{
    folder::Pairing,
    interrupt,
    settings::{Settings, keep::Keep},
};
use porch_store::durable;
use porch_wire::lan::{Reply, Request};

use self::approval_code::{ApprovalCode, Keys};
use crate::device::Device;

const ASK_EVERY: Duration = Duration::from_millis(500);
/// Enough to find the other laptop and wake it.
const ASK_FOR: Duration = Duration::from_secs(30 * 60);

/// A device with a code, which has yet to show that it belongs to the home.
pub struct Joining {
    device: Device,
    code: Code,
    earlier: Option<Pairing>,
    /// Without the home's keys.
    pairing: Pairing,
}

impl Joining {
    /// Checks all that can be checked before anybody is asked for a phrase.
    pub fn new(device: &Device, code: &str, name: Option<&str>) -> Result<Self> {
        let state = &device.state;
        let code = Code::parse(code, Purpose::Pair)?;
        let earlier = state.pairing_if_any()?;
        let name = name.map_or_else(|| Ok(usual_name(earlier.as_ref())), text::name)?;
        // A code works once, so a folder that cannot be written must show itself first.
        let writable = durable::create_folder(state.folder())
            .and_then(|()| durable::Draft::new(state.folder()));
        drop(writable.with_context(|| format!("cannot write to {}", shown(state.folder())))?);
        let pairing = Pairing {
            name,
            home: Default::default(),
            home_name: String::new(),
            gateway: code.gateway,
            addresses: code.sockets(),
            seed: earlier.as_ref().map_or_else(|| Hash(rand::random()), |earlier| earlier.seed),
            vault_key: MasterKey::from_bytes(&[0; 64]),
        };
        ensure!(!pairing.addresses.is_empty(), "this code names no address; make another");
        Ok(Self { device: device.clone(), code, earlier, pairing })
    }

    /// Pairs, and sets the vault up if this is the home's first device.
    pub fn with_phrase(self, phrase: &Phrase) -> Result<Pairing> {
        let keys =
            Keys { home: phrase.home(), vault_key: MasterKey::from_bytes(&phrase.vault_key()) };
        self.finish(keys, |vault| vault.ensure_key(phrase))
    }

    /// Tells the gateway that this device waits for an approval with `approval_code`.
    pub fn ask(self, approval_code: ApprovalCode) -> Result<Asking> {
        let gateway = self.connect()?;
        let asking = Asking { joining: self, gateway, approval_code };
        asking.look().map(|_| asking)
    }

    fn connect(&self) -> Result<Gateway> {
        Gateway::connect(
            &self.device.runtime,
            Link::new(&self.pairing)?,
            Box::new(self.device.counter()),
        )
    }

    fn finish(&self, keys: Keys, set_up: impl FnOnce(&Vault) -> Result<()>) -> Result<Pairing> {
        if let Some(earlier) = self.earlier.as_ref().filter(|earlier| earlier.home != keys.home) {
            bail!(
                "this device belongs to the home {}, and this is not that home's phrase; \
                 to join a second home, pass another --state",
                earlier.home_name
            );
        }
        let state = &self.device.state;
        let gateway = self.connect()?;
        let Keys { home, vault_key } = keys;
        let mut pairing = Pairing { home, vault_key, ..self.pairing.clone() };
        let request = Request::Pair { secret: self.code.secret, home, name: pairing.name.clone() };
        let Reply::Welcome { home, device: name, .. } = gateway.ask(&request)? else {
            return Err(gateway::unexpected());
        };
        (pairing.home_name, pairing.name) = (text::printable(&home), text::printable(&name));
        state.save_pairing(&pairing)?;
        if self.earlier.is_none() && Settings::load(state).is_ok_and(|it| !it.keep.is_set()) {
            // Without the rules, every snapshot is kept.
            let _ = Keep::OFFERED.save(state);
        }
        self.device.open(gateway).and_then(|vault| set_up(&vault)).context(
            "this device is paired, but the vault is not set up; pair it again with a new code",
        )?;
        // A first connection brings the routes, in case the device leaves before its next one.
        let _ = self.device.connect();
        Ok(pairing)
    }
}

/// A new device whose approval code is on its screen.
pub struct Asking {
    joining: Joining,
    gateway: Gateway,
    pub approval_code: ApprovalCode,
}

impl Asking {
    /// Pairs once the approval has come. It stops waiting unless `is_wanted`.
    pub fn wait(self, is_wanted: impl Fn() -> bool) -> Result<Pairing> {
        let started = Instant::now();
        while is_wanted() && started.elapsed() < ASK_FOR {
            if let Some(keys) = self.look()? {
                return self.joining.finish(keys, |_| Ok(()));
            }
            interrupt::sleep(ASK_EVERY)?;
        }
        bail!(
            "no device approved this one in {}; the code is still unused",
            units::duration(ASK_FOR)
        )
    }

    fn look(&self) -> Result<Option<Keys>> {
        let (secret, mailbox) = (self.joining.code.secret, self.approval_code.mailbox());
        match self.gateway.ask(&Request::AskApproval { secret, mailbox })? {
            Reply::Approval(sealed) => {
                sealed.map(|it| self.approval_code.open(it.into_vec())).transpose()
            }
            _ => Err(gateway::unexpected()),
        }
    }
}

/// Gives this device's keys to the new one that shows `typed`.
pub fn approve(device: &Device, typed: &str) -> Result<()> {
    let approval_code = ApprovalCode::parse(typed)?;
    let Pairing { home, vault_key, .. } = device.state.pairing()?;
    let gateway = device.connect()?;
    let sealed = approval_code.seal(&Keys { home, vault_key })?.into();
    gateway.order(&Request::Approve { mailbox: approval_code.mailbox(), sealed })
}

/// What a device is called unless its user says otherwise.
pub fn usual_name(earlier: Option<&Pairing>) -> String {
    let host: String = platform::host_name().chars().take(limits::NAME_CHARS_MAX).collect();
    earlier
        .map_or_else(|| text::name(&host).unwrap_or_else(|_| "device".into()), |it| it.name.clone())
}

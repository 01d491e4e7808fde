//! Pairing this device: with the phrase, or with the approval of a device that is paired already.

pub mod approval_code;
pub mod reconnect;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{
    code::{Code, Purpose},
    ids::{Hash, HomeId, PublicKey},
    limits,
    phrase::Phrase,
    signed::{PairingClaim, Signed},
    text, units,
    vaults::DeviceVault,
};
use porch_files::platform;
use porch_link::gateway::{self, Gateway, link::Link, store::Line};
use porch_repo::{cipher::MasterKey, report::shown, vault::create::key_object};
use porch_state::{
    folder::Pairing,
    interrupt,
    settings::{Settings, keep::Keep},
};
use porch_store::durable;
use porch_wire::lan::{Reply, Request};

use self::approval_code::{ApprovalCode, Keys};
use crate::device::{Device, HomeVault};

const ASK_EVERY: Duration = Duration::from_millis(500);
/// Enough to find the other laptop and wake it.
const ASK_FOR: Duration = Duration::from_secs(30 * 60);

/// How a device shows that it belongs to the home.
enum Proof<'a> {
    Phrase(&'a Phrase),
    Approval(Keys),
}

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
            vault: DeviceVault::default(),
        };
        ensure!(!pairing.addresses.is_empty(), "this code names no address; make another");
        Ok(Self { device: device.clone(), code, earlier, pairing })
    }

    /// Makes it pair as another device, which may get another vault. Gives that one's key.
    pub fn as_another(&mut self, seed: Hash) -> PublicKey {
        self.pairing.seed = seed;
        self.pairing.key().public()
    }

    /// Pairs, and sets the vault up if this is its first device.
    pub fn with_phrase(self, phrase: &Phrase) -> Result<Pairing> {
        self.finish(phrase.home(), Proof::Phrase(phrase))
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

    fn finish(&self, home: HomeId, proof: Proof<'_>) -> Result<Pairing> {
        if let Some(earlier) = self.earlier.as_ref().filter(|earlier| earlier.home != home) {
            bail!(
                "this device belongs to the home {}, and this is not that home's phrase; \
                 to join a second home, pass another --state",
                earlier.home_name
            );
        }
        let state = &self.device.state;
        let gateway = self.connect()?;
        let mut pairing = Pairing { home, ..self.pairing.clone() };
        let claim = match proof {
            Proof::Phrase(phrase) => Some(claim(phrase, Hash(pairing.key().public().0))),
            Proof::Approval(_) => None,
        };
        let has =
            self.earlier.as_ref().filter(|it| it.seed == pairing.seed).map(|it| it.vault.clone());
        let (secret, name) = (self.code.secret, pairing.name.clone());
        let Reply::Welcome { home, device: name, vault } =
            gateway.ask(&Request::Pair { secret, home, name, claim, has })?
        else {
            return Err(gateway::unexpected());
        };
        pairing.vault_key = match &proof {
            Proof::Phrase(phrase) => MasterKey::from_bytes(&phrase.key_of(&vault)),
            Proof::Approval(keys) => keys.vault_key.clone(),
        };
        (pairing.home_name, pairing.name, pairing.vault) =
            (text::printable(&home), text::printable(&name), vault);
        state.save_pairing(&pairing)?;
        if self.earlier.is_none() && Settings::load(state).is_ok_and(|it| !it.keep.is_set()) {
            // Without the rules, every snapshot is kept.
            let _ = Keep::OFFERED.save(state);
        }
        let set_up = |vault: HomeVault| match proof {
            Proof::Phrase(phrase) => vault.ensure_key(|| key_object(phrase, &pairing.vault_key)),
            Proof::Approval(Keys { key_object: Some(object), .. }) => {
                vault.ensure_key(|| Ok(object))
            }
            Proof::Approval(_) => Ok(()),
        };
        self.device.open(gateway).and_then(set_up).context(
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
                return self.joining.finish(keys.home, Proof::Approval(keys));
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

/// Gives the new device that shows `typed` this one's vault, or with the phrase another that is `chosen`.
pub fn approve(
    device: &Device,
    typed: &str,
    chosen: Option<(DeviceVault, Phrase)>,
) -> Result<DeviceVault> {
    let approval_code = ApprovalCode::parse(typed)?;
    let (Pairing { home, vault_key, vault, .. }, mailbox) =
        (device.state.pairing()?, approval_code.mailbox());
    let (vault, keys, claim) = match chosen {
        None => (vault, Keys { home, vault_key, key_object: None }, None),
        Some((vault, phrase)) => {
            ensure!(
                phrase.home() == home,
                "this is not the phrase of this device's home; check it"
            );
            let vault_key = MasterKey::from_bytes(&phrase.key_of(&vault));
            let key_object = Some(key_object(&phrase, &vault_key)?);
            (vault, Keys { home, vault_key, key_object }, Some(claim(&phrase, mailbox)))
        }
    };
    let sealed = approval_code.seal(&keys)?.into();
    device.connect()?.order(&Request::Approve { mailbox, sealed, vault: vault.clone(), claim })?;
    Ok(vault)
}

fn claim(phrase: &Phrase, subject: Hash) -> Signed<PairingClaim> {
    Signed::new(&PairingClaim { subject }, &phrase.root_key())
}

/// What a device is called unless its user says otherwise.
pub fn usual_name(earlier: Option<&Pairing>) -> String {
    let host: String = platform::host_name().chars().take(limits::NAME_CHARS_MAX).collect();
    earlier
        .map_or_else(|| text::name(&host).unwrap_or_else(|_| "device".into()), |it| it.name.clone())
}

//! The requests by which a device comes in, and changes who it is.

use anyhow::{Result, bail};
use porch_core::{
    code::Purpose,
    ids::{CodeSecret, Hash, HomeId, PublicKey},
    signed::{PairingClaim, Signed},
    text,
    vaults::DeviceVault,
};
use porch_host::{
    catalogue::{codes, facts},
    transfer::refuse,
};
use porch_owner::vault::{self, news};
use porch_wire::{lan::Reply, refusal::Reason};

use crate::gateway::Gateway;

type Claim = Option<Signed<PairingClaim>>;

/// One device, paired or not.
pub struct Pairing<'a> {
    pub gateway: &'a Gateway,
    pub device: PublicKey,
}

impl Pairing<'_> {
    /// With the phrase it gets the vault of its code, and otherwise the one that its approver chose.
    pub fn pair(
        &self,
        secret: CodeSecret,
        (home, claim): (HomeId, Claim),
        name: &str,
        has: Option<DeviceVault>,
    ) -> Result<Reply> {
        let (Gateway { host, owner, approvals, .. }, device) = (self.gateway, self.device);
        if home != host.identity().home() {
            bail!(refuse(
                Reason::Denied,
                "this is not the phrase of that gateway's home; check the phrase, the code is still unused"
            ));
        }
        let name = text::name(name).map_err(|error| refuse(Reason::Invalid, error.to_string()))?;
        let of_code = host.read(|db| codes::vault(db, secret, device, host.unix()))?;
        let vault = match approvals.granted(device) {
            _ if self.has_phrase(Hash(device.0), claim) => of_code,
            Some(vault) if of_code.is_shared() || of_code == vault => vault,
            _ => bail!(refuse(
                Reason::Denied,
                "this device has shown neither the phrase nor an approval; upgrade Porch on it, and pair it again"
            )),
        };
        if let Some(has) = has.filter(|it| *it != vault) {
            let message = format!(
                "this device backs up to {has}, and would get {vault}. To stay, get a code from `porch-gateway pair --for {}`; \
                 to change, give this code to `porch move-to`",
                has.name()
            );
            bail!(refuse(Reason::Denied, message));
        }
        if host.devices().all().values().any(|it| it.heir == Some(device) && it.vault == vault) {
            let message = format!(
                "this device backs up to {vault} already; get a code from `porch-gateway pair --for NAME`"
            );
            bail!(refuse(Reason::Denied, message));
        }
        host.write(|db, now| codes::spend(db, Purpose::Pair, secret, device, now.unix))?;
        let name = host.devices().pair(device, name, vault)?;
        host.write(|db, now| {
            host.devices().watch(device, |watch| {
                watch.paired = Some(now.unix);
                facts::set_watch(db, &device.0, watch)
            })
        })?;
        news::set_heir(owner, device, None)?;
        Ok(self.welcome(name))
    }

    /// Fails unless this device may let another into `vault`.
    pub fn check_approver(&self, vault: &DeviceVault, mailbox: Hash, claim: Claim) -> Result<()> {
        if *vault != self.gateway.host.devices().vault(self.device)
            && !self.has_phrase(mailbox, claim)
        {
            bail!(refuse(
                Reason::Denied,
                format!("approving a device for {vault} takes the home's phrase")
            ));
        }
        Ok(())
    }

    pub async fn rename(&self, name: &str, former: Option<PublicKey>) -> Result<Reply> {
        let Gateway { host, owner, .. } = self.gateway;
        if let Some(former) = former {
            vault::opened(owner).await?;
            host.devices().check_succession(former, self.device)?;
            host.write(|db, _| codes::forget_user(db, former))?;
        }
        let name = host.devices().rename(self.device, name, former)?;
        former.map_or(Ok(()), |former| news::set_heir(owner, former, Some(self.device)))?;
        Ok(self.welcome(name))
    }

    pub fn give_way(&self, name: String, heir: PublicKey, is_done: bool) -> Result<Reply> {
        let host = &self.gateway.host;
        host.devices().set_heir(self.device, heir)?;
        if is_done {
            if !host.devices().has_heir(self.device) {
                bail!(refuse(Reason::Denied, "this device is not yet paired for another vault"));
            }
            host.write(|db, _| codes::forget_user(db, self.device))?;
            host.devices().revoke(self.device, name)?;
        }
        Ok(Reply::Done)
    }

    pub fn welcome(&self, device: String) -> Reply {
        let Gateway { host, circle, .. } = self.gateway;
        let vault = host.devices().vault(self.device);
        Reply::Welcome { home: circle.name(host.identity().home()), device, vault }
    }

    fn has_phrase(&self, subject: Hash, claim: Claim) -> bool {
        let root = PublicKey(self.gateway.host.identity().home().0);
        claim.is_some_and(|it| it.open(|_| root) == Ok(PairingClaim { subject }))
    }
}

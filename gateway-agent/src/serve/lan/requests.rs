//! Answering one request of a device.

use std::sync::Arc;

use anyhow::{Result, bail};
use porch_circle::probe;
use porch_core::{ids::PublicKey, limits};
use porch_host::{
    catalogue::{codes, facts},
    transfer::{STALL, refuse, say, within},
};
use porch_wire::{
    frame::{self, FrameError},
    lan::{self, Reply, Request},
    refusal::Reason,
};
use quinn::{RecvStream, SendStream};

use super::{objects::End, pairing::Pairing, vault::VaultRequest};
use crate::{gateway::Gateway, report::status};

/// Where a device connects from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Home,
    Away,
}

/// A device's connection.
pub struct Session<'a> {
    pub gateway: &'a Gateway,
    pub connection: &'a quinn::Connection,
    pub device: PublicKey,
    pub place: Place,
}

impl Session<'_> {
    /// Reads one request and answers it. An error is for the caller to send.
    pub async fn answer(&self, send: &mut SendStream, receive: &mut RecvStream) -> Result<()> {
        let Gateway { host, circle, owner, .. } = self.gateway;
        let paired = host.devices().name(self.device);
        let most = if paired.is_ok() {
            limits::MESSAGE_BYTES_MAX
        } else {
            limits::STRANGER_MESSAGE_BYTES_MAX
        };
        let request = within(STALL, frame::read_at_most(receive, most)).await;
        if paired.is_ok() {
            self.note_understood(&request)?;
        }
        let pairing = Pairing { gateway: self.gateway, device: self.device };
        let reply = match (request?, paired) {
            (
                Request::Pair { .. }
                | Request::AskApproval { .. }
                | Request::Lend { serving: true, .. },
                _,
            ) if self.place == Place::Away => {
                bail!(refuse(Reason::Denied, "pairing and lending work only on the home's network"))
            }
            (Request::Page, Ok(_)) if self.place == Place::Away => {
                bail!(refuse(Reason::Denied, "the gateway's page opens only on the home's network"))
            }
            (Request::Pair { secret, home, name, claim, has }, _) => {
                pairing.pair(secret, (home, claim), &name, has)?
            }
            (Request::Revision, _) => Reply::Revision(lan::REVISION),
            (Request::Certificate, _) => Reply::Certificate(host.identity().signed_certificate()),
            (Request::AskApproval { secret, mailbox }, _) => {
                let vault = host.read(|db| codes::vault(db, secret, self.device, host.unix()))?;
                Reply::Approval(self.gateway.approvals.ask(mailbox, self.device, vault)?)
            }
            (_, Err(denied)) => return Err(self.turn_away(denied)),
            (Request::Hello, Ok(name)) => pairing.welcome(name),
            (Request::Ask { agent_has_desktop }, _) => {
                match agent_has_desktop {
                    Some(has) => host.devices().watch(self.device, |watch| {
                        watch.desktop_seen = has.then(|| host.unix());
                    }),
                    None => probe::await_news(circle).await?,
                }
                Reply::Status(Box::new(status::for_device(self.gateway, self.device)?))
            }
            (Request::Lend { capacity, serving }, _) => {
                let connection = serving.then(|| Arc::new(self.connection.clone()) as _);
                self.gateway
                    .holder
                    .take_offer(self.device, capacity, connection)
                    .map(|()| Reply::Done)?
            }
            (Request::Approve { mailbox, sealed, vault, claim }, _) => {
                pairing.check_approver(&vault, mailbox, claim)?;
                self.gateway.approvals.approve(mailbox, sealed, vault).map(|()| Reply::Done)?
            }
            (Request::GiveWay { heir, is_done }, Ok(name)) => {
                pairing.give_way(name, heir, is_done)?
            }
            (Request::Rename { name, former }, _) => pairing.rename(&name, former).await?,
            (Request::Page, _) => {
                say(send, &Reply::Done).await?;
                let ip = self.connection.remote_address().ip().to_canonical();
                self.gateway.page.serve(tokio::io::join(receive, send), ip).await;
                return Ok(());
            }
            (Request::Routes, _) => Reply::Routes(Box::new(
                self.gateway.away.routes(self.gateway.lan_address, self.device),
            )),
            (request, _) => {
                let stopped = send.stopped();
                let asked = VaultRequest { circle, owner, device: self.device, send, receive };
                if asked.answer(request, stopped).await? == End::CutShort {
                    // A refusal now would be read as more bytes.
                    let _ = send.reset(0u32.into());
                }
                return Ok(());
            }
        };
        say(send, &reply).await
    }

    fn turn_away(&self, denied: anyhow::Error) -> anyhow::Error {
        let Gateway { host, profiles, .. } = self.gateway;
        if host.devices().is_unconfirmed(self.device) {
            host.devices().watch(self.device, |watch| watch.last_seen = Some(host.unix()));
        } else if profiles.is_arriving() {
            return refuse(Reason::Busy, "the gateway is asking friends for its list of devices");
        }
        denied
    }

    /// A device that is not understood makes no backups, which somebody must hear of.
    fn note_understood(&self, request: &Result<Request>) -> Result<()> {
        let is_misunderstood = match request {
            Err(error) if matches!(error.downcast_ref(), Some(FrameError::Malformed(_))) => true,
            Ok(Request::Lease { .. }) => false,
            _ => return Ok(()),
        };
        self.set_misunderstood(is_misunderstood)?;
        if is_misunderstood {
            bail!(refuse(
                Reason::Invalid,
                "this device and its gateway run different versions of Porch; upgrade Porch on both"
            ));
        }
        Ok(())
    }

    fn set_misunderstood(&self, is_so: bool) -> Result<()> {
        let host = &self.gateway.host;
        // Every task says so again, which should cost no synced write.
        if host.devices().watch(self.device, |watch| watch.is_misunderstood == is_so) {
            return Ok(());
        }
        host.write(|db, _| {
            host.devices().watch(self.device, |watch| {
                watch.is_misunderstood = is_so;
                facts::set_watch(db, &self.device.0, watch)
            })
        })
    }
}

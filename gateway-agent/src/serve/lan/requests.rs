//! Answering one request of a device.

use std::sync::Arc;

use anyhow::{Result, bail};
use porch_circle::probe;
use porch_core::{
    code::Purpose,
    ids::{CodeSecret, HomeId, PublicKey},
    limits, text,
};
use porch_host::{
    catalogue::{codes, facts},
    transfer::{STALL, refuse, say, within},
};
use porch_owner::vault::{self, news};
use porch_wire::{
    frame::{self, FrameError},
    lan::{self, Reply, Request},
    refusal::Reason,
};
use quinn::{RecvStream, SendStream};

use super::{objects::End, vault::VaultRequest};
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
            (Request::Pair { secret, home, name }, _) => self.pair(secret, home, &name)?,
            (Request::Revision, _) => Reply::Revision(lan::REVISION),
            (Request::Certificate, _) => Reply::Certificate(host.identity().signed_certificate()),
            (Request::AskApproval { secret, mailbox }, _) => {
                host.read(|db| codes::check(db, Purpose::Pair, secret, self.device, host.unix()))?;
                Reply::Approval(self.gateway.approvals.ask(mailbox)?)
            }
            (_, Err(denied)) => return Err(self.turn_away(denied)),
            (Request::Hello, Ok(name)) => self.welcome(name),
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
            (Request::Approve { mailbox, sealed }, _) => {
                self.gateway.approvals.approve(mailbox, sealed).map(|()| Reply::Done)?
            }
            (Request::Rename { name, former }, _) => self.rename(&name, former).await?,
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

    fn pair(&self, secret: CodeSecret, home: HomeId, name: &str) -> Result<Reply> {
        let host = &self.gateway.host;
        if home != host.identity().home() {
            bail!(refuse(
                Reason::Denied,
                "this is not the phrase of that gateway's home; check the phrase, the code is still unused"
            ));
        }
        let name = text::name(name).map_err(|error| refuse(Reason::Invalid, error.to_string()))?;
        host.write(|db, now| codes::spend(db, Purpose::Pair, secret, self.device, now.unix))?;
        let name = host.devices().pair(self.device, name)?;
        host.write(|db, now| {
            host.devices().watch(self.device, |watch| {
                watch.paired = Some(now.unix);
                facts::set_watch(db, &self.device.0, watch)
            })
        })?;
        news::set_heir(&self.gateway.owner, self.device, None)?;
        Ok(self.welcome(name))
    }

    async fn rename(&self, name: &str, former: Option<PublicKey>) -> Result<Reply> {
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

    fn welcome(&self, device: String) -> Reply {
        let Gateway { host, circle, .. } = self.gateway;
        Reply::Welcome { home: circle.name(host.identity().home()), device }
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

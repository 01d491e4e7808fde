//! `export`: a vault as a plain restic repository.
//!
//! The daemon sends the objects over its control socket and the command writes them, so the folder
//! can be anywhere that the person may write, whatever confines the service.

use anyhow::Result;
use futures::{TryStreamExt, future::BoxFuture};
use porch_core::ids::{Hash, ObjectId};
use porch_host::transfer::{self, reassuring};
use porch_owner::{
    Owner,
    copies::{
        export::{self, Export, Totals},
        fill::Target,
    },
    vault::{self, Object, read::Reader},
};
use porch_places::Chunks;
use porch_wire::frame;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use tokio::sync::Mutex;

use super::carry::steps::Pipe;

/// What the daemon tells the command. That first sends the hash of the folder's config, if it has one,
/// and when asked the pages of its sound objects, up to an empty one.
#[derive(Serialize, Deserialize)]
pub enum Step {
    Waiting(String),
    List,
    /// Its bytes follow, and then whether to keep it.
    Object(ObjectId, u64),
    Bytes(ByteBuf),
    Keep(bool),
    Reached(Totals),
    Done(Totals),
    Failed(String),
}

/// Sends a vault to the command at the other end of `stream`.
pub async fn serve(owner: &Owner, vault: &str, stream: &mut impl Pipe) {
    let outcome = send_all(owner, vault, stream).await;
    let last = outcome.map_or_else(|error| Step::Failed(format!("{error:#}")), Step::Done);
    // The command may have been interrupted; then there is nobody to tell.
    let _ = transfer::say(stream, &last).await;
}

/// It has no deadlines: the command's disk may be slow.
async fn send_all(owner: &Owner, vault: &str, stream: &mut impl Pipe) -> Result<Totals> {
    let config: Option<Hash> = frame::read(stream).await?;
    let recovering = || Step::Waiting(owner.why_recovering());
    reassuring(stream, recovering, vault::opened(owner)).await?;
    let mut export = Export::begin(owner, vault, config).await?;
    frame::write(stream, &Step::List).await?;
    while let page @ [_, ..] = &frame::read::<Vec<ObjectId>>(stream).await?[..] {
        page.iter().try_for_each(|id| export.note(*id))?;
    }
    let command = Command { owner, stream: Mutex::new(stream) };
    loop {
        let step = match export.step(&command).await? {
            export::Step::Done => return export.totals(),
            export::Step::Sent => Step::Reached(export.totals()?),
            export::Step::Waits(why) => Step::Waiting(why),
        };
        frame::write(&mut **command.stream.lock().await, &step).await?;
    }
}

struct Command<'a, S> {
    owner: &'a Owner,
    stream: Mutex<&'a mut S>,
}

impl<S: Pipe> Target for Command<'_, S> {
    fn put<'a>(&'a self, object: &'a Object, mut chunks: Chunks<'a>) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let why = Reader::new(object.clone(), 0, None)?.waiting(self.owner);
            let mut stream = self.stream.lock().await;
            frame::write(&mut **stream, &Step::Object(object.id, object.len)).await?;
            loop {
                match reassuring(&mut **stream, || Step::Waiting(why()), chunks.try_next()).await {
                    Ok(Some(bytes)) => {
                        frame::write(&mut **stream, &Step::Bytes(Vec::from(bytes).into())).await?
                    }
                    end => {
                        frame::write(&mut **stream, &Step::Keep(end.is_ok())).await?;
                        return end.map(drop);
                    }
                }
            }
        })
    }
}

//! Storing and deleting objects.

use std::{convert::Infallible, pin::pin, sync::Arc, time::Duration};

use anyhow::{Result, bail};
use axum::{
    body::Body,
    response::{IntoResponse, Response},
};
use futures::{FutureExt, stream};
use porch_control::logins::Access;
use porch_core::ids::{Kind, ObjectId};
use porch_host::transfer::refuse;
use porch_owner::{
    Owner, report,
    vault::{self, ahead::Ahead, delete, list, logins::Login, store::Upload},
};
use porch_wire::{lan::Terms, refusal::Reason};
use tokio::{
    io::AsyncRead,
    time::{Instant, timeout},
};

use super::{config, memory::Memory};

/// A client that hangs up on an unread upload goes unnoticed, so its connection is not kept long.
const DISK_PATIENCE: Duration = Duration::from_secs(60);
/// A waiting answer shows life this often, far within any `--stuck-request-timeout`.
const TRICKLE: Duration = Duration::from_millis(500);
/// A wait this short is the usual pace, and not worth a line in the log.
const WORTH_TELLING: Duration = Duration::from_secs(3);
const TELL_AGAIN: Duration = Duration::from_secs(600);

/// Stores an object. One that is there already is checked like any other, and changes nothing.
pub async fn put(
    owner: &Arc<Owner>,
    memory: &Arc<Memory>,
    login: &Login,
    object: ObjectId,
    len: Option<u64>,
    bytes: &mut (impl AsyncRead + Unpin),
) -> Result<Response> {
    let Some(len) = len else {
        bail!(refuse(Reason::Invalid, "an upload needs a Content-Length"));
    };
    let vault = login.vault.clone();
    let upload = Upload { vault, object, len, terms: Terms::default(), device: None };
    upload.check(owner)?;
    if object == ObjectId::CONFIG
        && login.access == Access::Full
        && memory.may_replace(&upload.vault)
    {
        config::replace(owner, upload, bytes).await?;
        memory.note_replaced(&login.vault);
        return Ok(().into_response());
    }
    let Ok(room) = timeout(DISK_PATIENCE, upload.disk_room(owner)).await else {
        bail!(refuse(Reason::Busy, report::why_no_room(owner)));
    };
    // With the body read, the server notices a client that hangs up, and drops this work.
    let received = upload.take(owner, room?, bytes).await?;
    let mut wait = Wait::new(owner, memory);
    let mut kept = pin!(upload.keep_ahead(owner, received));
    let ahead = loop {
        match timeout(TRICKLE, &mut kept).await {
            Ok(ahead) => break ahead?,
            Err(_) => wait.tell(),
        }
    };
    Ok(answer_in_turn(ahead, wait).await)
}

/// A 200, whose body goes on with blank lines until the buffer has room for the object.
async fn answer_in_turn(ahead: Ahead, wait: Wait) -> Response {
    let owner = wait.owner.clone();
    let mut turn = async move { ahead.turn(&owner).await }.boxed();
    if timeout(TRICKLE, &mut turn).await.is_ok() {
        return ().into_response();
    }
    let lines = stream::unfold((turn, wait), |(mut turn, mut wait)| async move {
        timeout(TRICKLE, &mut turn).await.err()?;
        wait.tell();
        Some((Ok::<_, Infallible>("\n"), (turn, wait)))
    });
    Body::from_stream(lines).into_response()
}

/// An upload that waits for the buffer.
struct Wait {
    owner: Arc<Owner>,
    memory: Arc<Memory>,
    tell_at: Instant,
}

impl Wait {
    fn new(owner: &Arc<Owner>, memory: &Arc<Memory>) -> Self {
        let tell_at = Instant::now() + WORTH_TELLING;
        Self { owner: owner.clone(), memory: memory.clone(), tell_at }
    }

    /// Logs why, now and then.
    fn tell(&mut self) {
        if Instant::now() >= self.tell_at {
            self.tell_at = Instant::now() + TELL_AGAIN;
            self.memory
                .shelf
                .log_once(format!("restic waits: {}", report::why_no_room(&self.owner)));
        }
    }
}

/// Moves an object to the trash.
pub fn remove(owner: &Owner, memory: &Memory, login: &Login, id: ObjectId) -> Result<()> {
    // restic deletes after a failed upload, and again if an answer was lost.
    if list::find(owner, &login.vault, id)?.is_none() {
        return Ok(());
    }
    if login.access != Access::Full {
        bail!(refuse(Reason::Denied, "an append-only login cannot delete"));
    }
    if let Some(why) = owner.shut_out() {
        bail!(refuse(Reason::Denied, why));
    }
    match id.kind {
        Kind::Config => return config::remove(owner, memory, &login.vault),
        Kind::Pack | Kind::Index => vault::check_prunable(owner)?,
        Kind::Key | Kind::Snapshot => {}
    }
    delete::remove(owner, &login.vault, &[id], delete::Remover::Restic)
}

//! Playing a story, with the judge looking on.

mod calm;
mod copies;
mod cures;
mod devices;
mod disks;
pub mod household;
mod lending;
mod quarrels;
mod touch;

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
    sync::Arc,
    time::Duration,
};

use anyhow::Result;
use porch_circle::{join, membership, uplink};
use porch_host::{clock::Clock, dice::Dice};
use porch_owner::vault::{delete, restic};
use tempfile::TempDir;
use tokio::time::{Instant, sleep, timeout};

use crate::{
    home::{AMPLE_BYTES, Gateway, Home, Stage, VirtualClock},
    judge::{Breach, Judge, Promise},
    line::{self, MemoryLine},
    net::Net,
    side_vault,
    story::{Act, Step, Story},
};

const DAY: Duration = Duration::from_secs(86_400);
/// After this long a person closes the laptop.
const PATIENCE: Duration = Duration::from_secs(3 * 3600);

/// How a story ended.
pub struct Ending {
    /// What ended it early.
    pub breach: Option<Breach>,
    /// The steps that were played.
    pub steps: usize,
    pub days: f64,
    /// The backups that were completed.
    pub backups: u64,
    /// How things stood after each stretch of hourly backups.
    pub stretches: Vec<household::Figures>,
    /// A hash of all that the judge saw.
    pub trace: blake3::Hash,
}

impl Ending {
    /// How many steps it took to break `rule`.
    pub fn steps_to(&self, rule: &str) -> Option<usize> {
        self.breach.as_ref().filter(|breach| breach.rule == rule).map(|_| self.steps)
    }
}

/// Plays a story to its end, or to its first broken promise.
pub fn play(story: &Story) -> Ending {
    crate::home::lock_catalogues_in_memory();
    let log = tracing_subscriber::EnvFilter::try_from_env("PORCH_LOG");
    let is_told = log.is_ok();
    drop(log.map(|log| {
        tracing_subscriber::fmt().with_env_filter(log).without_time().with_test_writer().try_init()
    }));
    runtime().block_on(async {
        let (mut world, mut steps) = (World::new(story.seed, is_told), 0);
        let played = async {
            for home in 0..story.homes {
                world.join(home).await?;
            }
            world.wait(Duration::from_secs(60)).await?;
            for step in &story.steps {
                steps += 1;
                world.step(*step).await?;
                world.choose_friends()?;
            }
            anyhow::Ok(())
        };
        let breach = played.await.err().map(|error| {
            error.downcast().unwrap_or_else(|error| {
                Promise::Moving.broken("no step fails", format!("{error:#}"))
            })
        });
        if is_told && breach.is_some() {
            world.folder.disable_cleanup(true);
            println!("the homes' folders stay in {}", world.folder.path().display());
        }
        let days = world.stage.clock.0.elapsed().div_duration_f64(DAY);
        let devices = world.homes.iter().flat_map(|home| &home.devices);
        let backups = devices.map(|device| device.diary.lock().backups).sum();
        Ending {
            breach,
            steps,
            days,
            backups,
            stretches: std::mem::take(&mut world.stretches),
            trace: world.judge.trace(),
        }
    })
}

/// Runs `work` on the line of a device whose gateway has no friend.
pub fn with_a_line(
    work: impl FnOnce(Arc<MemoryLine>) -> Result<()> + Send + 'static,
) -> Result<()> {
    runtime().block_on(async {
        let mut world = World::new(0, false);
        world.join(0).await?;
        world.homes[0].change(|settings| settings.buffer = Some(AMPLE_BYTES / 8));
        line::run(world.homes[0].device(&world.stage, 0)?.port.clone(), work).await
    })
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap()
}

struct World {
    stage: Stage,
    homes: Vec<Home>,
    judge: Judge,
    stretches: Vec<household::Figures>,
    /// The last disk that was filled for each home.
    disks: BTreeMap<usize, disks::Disk>,
    /// The homes that all the others have removed.
    removed: BTreeSet<usize>,
    /// The homes that a hostile one has made up, each with that one.
    puppets: Vec<(Home, usize)>,
    /// Prints each step, and what each gateway says after it.
    is_told: bool,
    folder: TempDir,
}

impl World {
    fn new(seed: u64, is_told: bool) -> Self {
        // In memory where there is such a folder, since every change is synced.
        let memory = Path::new("/dev/shm");
        let is_ample =
            rustix::fs::statvfs(memory).is_ok_and(|it| it.f_bavail * it.f_frsize > 8 * AMPLE_BYTES);
        let folder =
            if is_ample { tempfile::tempdir_in(memory) } else { tempfile::tempdir() }.unwrap();
        let stage = Stage {
            clock: VirtualClock(Instant::now()),
            dice: Dice::seeded(seed),
            net: Net::default(),
        };
        Self {
            stage,
            homes: Vec::new(),
            judge: Judge::new(is_told),
            stretches: Vec::new(),
            disks: BTreeMap::new(),
            removed: BTreeSet::new(),
            puppets: Vec::new(),
            is_told,
            folder,
        }
    }

    async fn step(&mut self, step: Step) -> Result<()> {
        if self.is_told {
            println!("\n--- day {:.2}: {step}", self.stage.clock.0.elapsed().div_duration_f64(DAY));
        }
        match step.act {
            Act::Wait => self.wait(Duration::from_secs(step.amount)).await,
            Act::Calm => self.calm().await,
            Act::Heed => self.heed(step.amount == 1).await,
            Act::Rest => self.rest().await,
            Act::Join => self.join(step.home.min(self.homes.len())).await,
            _ if step.home >= self.homes.len() => Ok(()),
            Act::Hourly => self.back_up_hourly(step.home, step.amount).await,
            Act::Carry | Act::Deliver | Act::CarryBack => self.use_disk(step).await,
            Act::Lend
            | Act::LenderOff
            | Act::LenderOn
            | Act::MoveFolder
            | Act::CopyFolder
            | Act::ShareFolder
            | Act::SaveFolder
            | Act::RevertFolder
            | Act::PlugFolderIn
            | Act::LenderDies => self.use_lender(step).await,
            Act::Unmount | Act::Mount => self.use_storage(step).await,
            Act::Copy | Act::CopiesOff | Act::CopiesOn | Act::RecoverFromCopy => {
                self.use_copies(step).await
            }
            Act::Avoid | Act::UseAll => self.choose_holders(step),
            Act::Backup
            | Act::Aside
            | Act::Mistake
            | Act::Delete
            | Act::Forget
            | Act::Prune
            | Act::BluntPrune
            | Act::Rewrite
            | Act::Look
            | Act::Stream
            | Act::Restore
            | Act::Import
            | Act::Edit
            | Act::Agent
            | Act::ThriftyAgent
            | Act::Sleep
            | Act::Travel
            | Act::Wake
            | Act::Cut
            | Act::Doze
            | Act::Replace
            | Act::TakeOver => self.use_device(step).await,
            Act::Recover => {
                self.upheave(step).await?;
                self.add_copies(step.home).await;
                Ok(())
            }
            Act::Burn | Act::PutBack | Act::Clone | Act::Leave => self.upheave(step).await,
            Act::Remove | Act::Denounce | Act::Surround => self.quarrel(step).await,
            _ => self.tend(step).await,
        }
    }

    /// Lets time pass, and has the judge look at least daily.
    async fn wait(&mut self, mut span: Duration) -> Result<()> {
        self.choose_friends()?;
        loop {
            sleep(span.min(DAY)).await;
            span = span.saturating_sub(DAY);
            self.look()?;
            if span.is_zero() {
                return Ok(());
            }
        }
    }

    fn look(&mut self) -> Result<()> {
        self.check_puppets()?;
        self.judge.look(&self.homes, self.stage.clock.wall().as_secs())
    }

    /// What an operator does that puts nothing at risk.
    async fn tend(&mut self, Step { act, home: at, amount, .. }: Step) -> Result<()> {
        let home = &mut self.homes[at];
        match act {
            Act::Off => home.switch_off(&self.stage).await,
            Act::On => home.switch_on(&self.stage)?,
            Act::Renumber => home.renumber(&self.stage),
            Act::Uplink => home.uplink.0.lock().rate = amount,
            Act::Blocks => {
                home.change(|settings| settings.n = (amount > 0).then_some(amount as u16))
            }
            Act::Keep => home.change(|settings| settings.keep = amount),
            Act::LocalCopy => home.change(|settings| settings.local_copy = Some(amount)),
            Act::AutoSpace => {
                home.change(|settings| (settings.buffer, settings.local_copy) = (None, None))
            }
            Act::Image if !home.is_burnt() => home.take_image()?,
            Act::Sabotage => fs::remove_dir_all(&home.block_stores()[0])?,
            _ => {}
        }
        let Some(Gateway { host, circle, owner, holder, .. }) = &home.gateway else {
            return Ok(());
        };
        match act {
            Act::Pause => drop(uplink::pause(circle, None)?),
            Act::Resume => drop(uplink::pause(circle, Some(Duration::ZERO))?),
            Act::EmptyTrash if host.is_recovered() => drop(owner.empty_trash()),
            Act::Undelete if host.is_recovered() => {
                delete::undelete(owner, 0, false)?;
                restic::undelete_keys(owner, 0, false)?;
                self.judge.note_upheaval(at);
            }
            Act::FillVault => drop(timeout(PATIENCE, side_vault::fill(owner)).await),
            Act::DeleteVault if host.is_recovered() => side_vault::delete(owner)?,
            Act::Quota | Act::Squeeze => {
                for friend in circle.friends() {
                    let squeezed = holder.bytes_of(friend.home)? * amount / 100;
                    let quota = if act == Act::Squeeze {
                        Some(squeezed)
                    } else {
                        (amount > 0).then_some(amount)
                    };
                    holder.set_quota(friend.home, quota)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn choose_holders(&mut self, Step { act, home: at, amount, .. }: Step) -> Result<()> {
        let gateway = self.homes[at].gateway.as_ref().filter(|it| it.host.is_recovered());
        let Some(Gateway { circle, owner, .. }) = gateway else { return Ok(()) };
        let named = self.homes.get(amount as usize).map(|home| home.id);
        for friend in circle.friends() {
            if act == Act::UseAll || named == Some(friend.home) {
                owner.avoid(friend.home, act == Act::Avoid)?;
            }
        }
        self.judge.note_upheaval(at);
        Ok(())
    }

    /// What destroys blocks, or changes who is who.
    async fn upheave(&mut self, Step { act, home: at, .. }: Step) -> Result<()> {
        self.look()?;
        let (friend, now) = (self.member_besides(at), self.stage.clock.wall().as_secs());
        let (home, others) = split(&mut self.homes, at);
        let friend = friend.and_then(|friend| others(friend).gateway.as_ref());
        match (act, friend, &home.gateway) {
            (Act::Burn, ..) if !home.is_burnt() => {
                home.burn(&self.stage).await?;
                self.judge.note_destroyed(at, now);
            }
            (Act::Recover, Some(friend), _) if home.is_burnt() => {
                home.recover(&self.stage, friend).await?;
                self.judge.note_new_catalogue(at, now);
            }
            (Act::PutBack, ..) if home.has_image() => {
                home.put_back(&self.stage).await?;
                self.judge.note_destroyed(at, now);
                self.judge.note_new_catalogue(at, now);
            }
            (Act::Clone, _, Some(_)) if home.twin.is_none() => {
                home.start_twin(&self.stage)?;
                self.judge.note_destroyed(at, now);
            }
            (Act::Leave, _, Some(Gateway { circle, .. })) if !circle.friends().is_empty() => {
                membership::set_leaving(circle, true)?;
                self.judge.note_leaving(at);
            }
            _ => {}
        }
        Ok(())
    }

    async fn join(&mut self, at: usize) -> Result<()> {
        if at == self.homes.len() {
            self.homes.push(Home::found(&self.stage, self.folder.path(), at)?);
            self.homes[at].switch_on(&self.stage)?;
        }
        let Some(inviter) = self.member_besides(at) else { return Ok(()) };
        let was_removed = self.homes[at].gateway.is_some() && self.removed.remove(&at);
        if let [Some(inviter), Some(guest)] =
            [inviter, at].map(|at| self.homes[at].gateway.as_ref())
        {
            let code = join::invite(&inviter.circle, DAY)?;
            // One that is in the circle already only meets the inviter.
            let is_new = was_removed || guest.circle.friends().is_empty();
            let joined = timeout(PATIENCE, join::join(&guest.circle, &code)).await;
            if is_new && joined.is_ok_and(|it| it.is_ok()) {
                self.judge.note_joined(at);
            }
        }
        self.choose_friends()
    }

    /// The running member of the largest circle that is not this home.
    fn member_besides(&self, not: usize) -> Option<usize> {
        let members =
            self.homes.iter().enumerate().filter(|(at, _)| *at != not).filter_map(|(at, home)| {
                let circle = &home.gateway.as_ref()?.circle;
                let is_member = circle.shut_out().is_none() && !self.removed.contains(&at);
                is_member.then(|| (std::cmp::Reverse(circle.friends().len()), at))
            });
        members.min().map(|(_, at)| at)
    }
}

/// One home to change, and a way to look at the others.
fn split<'a>(homes: &'a mut [Home], at: usize) -> (&'a mut Home, impl Fn(usize) -> &'a Home) {
    let (before, rest) = homes.split_at_mut(at);
    let (home, after) = rest.split_first_mut().unwrap();
    let (before, after) = (&*before, &*after);
    (home, move |other: usize| if other < at { &before[other] } else { &after[other - at - 1] })
}

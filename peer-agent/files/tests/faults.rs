//! What backups, restores, checks and prunes do when a store has lost something, or changes under them.
#![allow(clippy::unwrap_used, reason = "tests fail by panicking")]

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_core::{
    ids::{Kind, ObjectId, ObjectName, RestoreId},
    keys::SecretKey,
};
use porch_files::{
    computer::ThisComputer,
    restore::{Outcome, Restore},
    walk::{Input, rules::Rules, sources::Sources},
};
use porch_repo::{
    backup::Backup,
    check,
    choice::{self, Choice, Query},
    cipher::MasterKey,
    prune::Prune,
    report::Progress,
    store::{
        Store,
        faulty::{Call, Faults, Faulty},
        folder::FolderStore,
    },
    vault::{
        Vault,
        index::Index,
        reader::TreeReader,
        short,
        snapshot::{
            self,
            Standing::{self, Incomplete, Safe},
        },
    },
};
use porch_wire::refusal::Reason;

const MIB: usize = 1 << 20;
const READING: RestoreId = RestoreId([0; 16]);

#[derive(Default)]
struct Notes(Mutex<String>);

impl Progress for Notes {
    fn note(&self, line: &str) {
        self.0.lock().push_str(line);
    }
}

struct Laptop {
    folder: tempfile::TempDir,
    store: Arc<Faulty<FolderStore>>,
    vault: Vault,
    notes: Notes,
}

impl Laptop {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        ["vault", "in"].iter().for_each(|it| fs::create_dir(folder.path().join(it)).unwrap());
        let store = Arc::new(Faulty::new(FolderStore(folder.path().join("vault"))));
        // A snapshot that cannot be read is placed by its arrival, here after all others.
        store.faults().now = u32::MAX.into();
        let key = MasterKey::from_bytes(&[7; 64]);
        let vault = Vault::open(store.clone(), &key, Arc::new(ThisComputer), None).unwrap();
        Self { folder, store, vault, notes: Notes::default() }
    }

    /// Two snapshots; the second adds `in/new`, with a second name, in a pack of its own.
    fn with_two_snapshots() -> (Self, [ObjectName; 2], ObjectId) {
        let laptop = Self::new();
        laptop.write("in/old", 2 * MIB);
        let first = laptop.back_up();
        laptop.write("in/new", 4 * MIB);
        fs::hard_link(laptop.path("in/new"), laptop.path("in/new-too")).unwrap();
        let second = laptop.back_up();
        let pack = *laptop.store.faults().data_packs.last().unwrap();
        (laptop, [first, second], pack)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes bytes that do not compress.
    fn write(&self, name: &str, len: usize) {
        let mut bytes = vec![0; len];
        blake3::Hasher::new().update(name.as_bytes()).finalize_xof().fill(&mut bytes);
        fs::write(self.path(name), bytes).unwrap();
    }

    fn hook(&self, hook: impl FnMut(Call, &mut Faults) -> Option<Reason> + Send + 'static) {
        self.store.faults().hook = Some(Box::new(hook));
    }

    fn back_up(&self) -> ObjectName {
        let sources = Sources::new(&[self.path("in")], &Rules::default()).unwrap();
        let backup = Backup {
            setup: None,
            input: &Input::Files(sources.into()),
            device: ("laptop", SecretKey::from_seed(&[1; 32]).public()),
            skipped: &[],
            failed_command: None,
            dry_run: None,
            reread: false,
            is_scheduled: false,
        };
        backup.run(&self.vault, &self.notes).unwrap().snapshot.unwrap()
    }

    /// Restores the latest state of `in` under `to`.
    fn restore(&self, to: &str) -> (Choice, Outcome) {
        let vault = &self.vault;
        let (all, index) = (snapshot::list(vault).unwrap(), Index::load(vault).unwrap());
        let query = Query { snapshot: "latest", paths: &[self.path("in")], ..Query::default() };
        let chosen = choice::choose(&all, query, &mut TreeReader::new(vault, &index)).unwrap();
        let restore = Restore::new(&chosen, self.path(to), false).unwrap();
        (chosen, restore.run(vault, &index, &all, READING, &self.notes).unwrap())
    }

    #[track_caller]
    fn assert_restores(&self, to: &str) {
        let (chosen, outcome) = self.restore(to);
        assert_eq!((chosen.incomplete.len(), outcome.lost.count), (0, 0));
        assert_eq!(hashes(&self.path(to).join("in")), hashes(&self.path("in")));
    }

    #[track_caller]
    fn assert_has_only_the_old_file(&self, to: &str) {
        let mut old = hashes(&self.path("in"));
        old.retain(|name, _| name == "old");
        assert_eq!(hashes(&self.path(to).join("in")), old);
    }

    fn prune(&self) -> Result<()> {
        let prune = Prune::USUAL;
        prune.run(&self.vault, READING, &()).map(drop)
    }

    fn why_no_prune(&self) -> String {
        format!("{:#}", self.prune().unwrap_err())
    }

    fn check(&self, reading: Option<RestoreId>) -> check::Report {
        check::run(&self.vault, reading, &()).unwrap()
    }

    fn standings(&self) -> Vec<Standing> {
        let index = Index::load(&self.vault).unwrap();
        let mut trees = TreeReader::new(&self.vault, &index);
        let all = snapshot::list(&self.vault).unwrap();
        all.iter().map(|listed| listed.standing(&mut trees).unwrap()).collect()
    }

    /// The length of each object.
    fn objects(&self) -> BTreeMap<ObjectId, u64> {
        let of_kind = |kind| {
            let listed = self.store.list(kind).unwrap().into_iter();
            listed.map(move |it| (ObjectId { kind, name: it.name }, it.len))
        };
        [Kind::Pack, Kind::Index, Kind::Snapshot].into_iter().flat_map(of_kind).collect()
    }
}

fn hashes(folder: &Path) -> BTreeMap<std::ffi::OsString, blake3::Hash> {
    let files = fs::read_dir(folder).unwrap().map(Result::unwrap);
    files.map(|file| (file.file_name(), blake3::hash(&fs::read(file.path()).unwrap()))).collect()
}

#[test]
fn a_lost_pack_is_named_restored_around_and_sent_again() {
    let (laptop, [first, _], pack) = Laptop::with_two_snapshots();
    // Only files that have been still for a while are taken from the last snapshot unread.
    let age = || laptop.path("in/new").metadata().unwrap().modified().unwrap().elapsed().unwrap();
    std::thread::sleep(std::time::Duration::from_millis(3100).saturating_sub(age()));
    laptop.back_up();
    laptop.store.faults().lost.insert(pack);
    assert_eq!(laptop.standings(), [Safe, Incomplete, Incomplete]);
    assert_eq!(laptop.check(None).incomplete.len(), 2);
    let (chosen, outcome) = laptop.restore("out");
    let advice = format!("the newest whole one is {}", short(first));
    assert!(chosen.remarks.concat().contains(&advice), "{:?}", chosen.remarks);
    assert_eq!(outcome.lost.count, 2);
    laptop.assert_has_only_the_old_file("out");

    let objects = laptop.objects();
    assert!(laptop.why_no_prune().contains("nothing was pruned"));
    assert_eq!(laptop.objects(), objects);

    laptop.back_up();
    assert_eq!(laptop.standings(), [Safe; 4]);
    laptop.assert_restores("out");
    laptop.prune().unwrap();
    assert!(laptop.store.faults().lost.is_empty());
    assert_eq!(laptop.check(Some(READING)).problems, [""; 0]);
}

#[test]
fn damage_or_a_loss_in_mid_restore_writes_no_wrong_byte() {
    let (laptop, [_, second], pack) = Laptop::with_two_snapshots();
    let fails_with = |words: &str| {
        let lost = laptop.restore("out").1.lost.files;
        assert!(lost.iter().any(|file| file.why.contains(words)), "{lost:?}");
        laptop.assert_has_only_the_old_file("out");
    };
    laptop.store.faults().damaged.insert(pack, 3 * MIB as u64);
    fails_with("is damaged");
    assert_eq!(laptop.check(None).problems, [""; 0]);
    assert_eq!(laptop.check(Some(READING)).incomplete, [second]);

    laptop.hook(move |call, faults| {
        faults.lost.extend((call == Call::Get(pack)).then_some(pack));
        None
    });
    fails_with("too few blocks");
}

#[test]
fn a_lost_snapshot_or_index_is_not_passed_over_in_silence() {
    let (laptop, [first, second], _) = Laptop::with_two_snapshots();
    laptop.store.faults().lost.insert(ObjectId { kind: Kind::Snapshot, name: second });
    assert_eq!(laptop.standings(), [Safe, Incomplete]);
    let (chosen, _) = laptop.restore("out");
    assert!(chosen.incomplete.contains(&second) && chosen.remarks.concat().contains(&short(first)));
    laptop.assert_has_only_the_old_file("out");
    assert!(laptop.why_no_prune().contains(&format!("porch forget {}", short(second))));
    laptop.vault.forget(vec![second]).unwrap();

    let indexes = laptop.objects().into_keys().filter(|object| object.kind == Kind::Index);
    laptop.store.faults().lost.extend(indexes);
    assert_eq!(laptop.standings(), [Incomplete]);
    laptop.back_up();
    laptop.assert_restores("out");
}

#[test]
fn a_backup_whose_earlier_data_goes_away_starts_over() {
    let (laptop, _, pack) = Laptop::with_two_snapshots();
    laptop.hook(move |call, faults| {
        if matches!(call, Call::Put(object) if object.kind == Kind::Snapshot) {
            faults.trash.insert(pack);
        }
        None
    });
    laptop.back_up();
    assert!(laptop.notes.0.lock().contains("went missing meanwhile"));
    laptop.assert_restores("out");
}

#[test]
fn a_prune_that_is_cut_short_harms_nothing() {
    let laptop = Laptop::new();
    laptop.write("in/dropped", 3 * MIB);
    laptop.write("in/kept", MIB);
    let first = laptop.back_up();
    fs::remove_file(laptop.path("in/dropped")).unwrap();
    laptop.back_up();
    laptop.vault.forget(vec![first]).unwrap();

    let before = laptop.objects();
    laptop.hook(|call, _| (call == Call::List(Kind::Pack)).then_some(Reason::Failed));
    assert!(laptop.why_no_prune().contains("Failed"));
    laptop.hook(|_, _| None);
    assert_eq!(laptop.objects(), before);

    laptop.hook(|call, _| {
        matches!(call, Call::Remove(object) if object.kind == Kind::Pack).then_some(Reason::Failed)
    });
    assert!(laptop.why_no_prune().contains("Failed"));
    laptop.assert_restores("midway");

    laptop.hook(|_, _| None);
    laptop.prune().unwrap();
    assert!(laptop.objects().values().sum::<u64>() < (MIB + MIB / 10) as u64);
    laptop.assert_restores("out");
}

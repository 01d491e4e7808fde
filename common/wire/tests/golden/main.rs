//! Every message of both protocols, as version 1 sends it. The files must never change; add a line
//! for each new message with `PORCH_WRITE_FIXTURES=1`.
#![allow(clippy::unwrap_used, reason = "tests fail by panicking")]

mod later;

use std::{fmt::Debug, fs, path::Path};

use porch_core::{
    cbor,
    code::{Code, Purpose},
    ids::{BlockId, CodeSecret, Hash, Kind, ObjectId, ObjectName, RestoreId, Stamp, StripeId},
    keys::SecretKey,
    manifest::{CheckedManifest, Contents, Fact, Fate, Manifest, Note, Piece},
    phrase::Phrase,
    roster::{Away, Entry, Home, Record, Standing},
    signed::{Attested, Certificate, Document, RecoveryClaim, Signed},
};
use porch_wire::{
    circle::{self, Block, HoldingState, Outcome},
    frame,
    lan::{self, LendReply, LendRequest},
    refusal::{Reason, Refusal},
};
use serde::{Serialize, de::DeserializeOwned};

const OBJECT: ObjectId = ObjectId { kind: Kind::Pack, name: ObjectName([3; 32]) };
const STRIPE: StripeId = StripeId([4; 16]);
const SECRET: CodeSecret = CodeSecret([5; 10]);

fn phrase() -> Phrase {
    Phrase::from_entropy([0x7f; 16])
}

fn attest<T: Document>(document: &T) -> Attested<T> {
    let key = SecretKey::from_seed(&[1; 32]);
    let certificate =
        Certificate { home: phrase().home(), gateway: key.public(), epoch: 2, issued: 3 };
    Attested::new(document, &Signed::new(&certificate, &phrase().root_key()), &key)
}

fn contents() -> Contents {
    let device = Some(SecretKey::from_seed(&[2; 32]).public());
    let piece = Piece {
        object: OBJECT,
        object_len: 9,
        part: 0,
        at: 1,
        stamp: Stamp(2),
        stored: 3,
        pinned: true,
        device,
    };
    let fates = [Fate::Live, Fate::Trashed, Fate::Purged].map(|fate| Fact::Object {
        vault: "v".into(),
        object: OBJECT,
        fate,
    });
    let facts = fates
        .into_iter()
        .chain([Fact::Retired { stripe: STRIPE }, Fact::Value { key: "k".into(), value: vec![1] }]);
    let notes = facts.map(|fact| Note { stamp: Stamp(4), fact }).collect();
    Contents {
        stamp: Stamp(5),
        cluster: 6,
        vault: "v".into(),
        pieces: vec![piece],
        notes,
        replaces: vec![STRIPE],
    }
}

fn manifest() -> Vec<u8> {
    let (nonce, hashes) = ([6; 24], vec![Hash([7; 32]); 9]);
    let contents = contents().seal(&phrase().stripe_key(), &nonce);
    cbor::encode(&attest(&Manifest {
        stripe: STRIPE,
        k: 1,
        n: 1,
        block_len: 64,
        hashes,
        nonce,
        contents,
    }))
}

fn entry() -> Entry {
    let (addresses, away) =
        (vec!["/ip4/127.0.0.1/tcp/7400".into()], Some(Away { announced: Stamp(1), hours: 2 }));
    let record =
        attest(&Record { stamp: Stamp(3), name: "oak".into(), addresses, away, leaving: true });
    Entry { record, standing: attest(&Standing { home: phrase().home(), round: 1, member: true }) }
}

fn refusals() -> impl Iterator<Item = Refusal> {
    use Reason::*;
    [Denied, NotFound, Damaged, Lost, Full, Busy, Asleep, Stale, Invalid, Failed]
        .into_iter()
        .map(|reason| Refusal::new(reason, "why"))
}

/// Asserts that a golden file of the devices' protocol has these messages in order. The lines between
/// them, which are `ended`, are of forms that are no longer sent.
async fn check_but<T: Serialize + DeserializeOwned + PartialEq + Debug>(
    name: &str,
    ended: &[usize],
    messages: Vec<T>,
) {
    let golden = fs::read_to_string(path_of(name)).unwrap();
    let lines = golden.lines().enumerate().filter(|(at, _)| !ended.contains(at));
    compare(lines.map(|(_, line)| line).collect(), messages).await;
}

fn path_of(name: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../../tests/fixtures/{name}.hex"))
}

fn hex<T: Serialize>(message: &T) -> String {
    frame::encode(message).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Asserts that each line of a golden file is read as its message, and that we still send just that.
async fn check<T: Serialize + DeserializeOwned + PartialEq + Debug>(name: &str, messages: Vec<T>) {
    check_at(&format!("v1/wire/{name}"), messages).await;
}

async fn check_at<T: Serialize + DeserializeOwned + PartialEq + Debug>(
    name: &str,
    messages: Vec<T>,
) {
    let path = path_of(name);
    if std::env::var_os("PORCH_WRITE_FIXTURES").is_some() {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, messages.iter().map(|message| hex(message) + "\n").collect::<String>())
            .unwrap();
    }
    check_but(name, &[], messages).await;
}

async fn compare<T: Serialize + DeserializeOwned + PartialEq + Debug>(
    lines: Vec<&str>,
    messages: Vec<T>,
) {
    assert_eq!(lines.len(), messages.len());
    for (line, message) in lines.into_iter().zip(messages) {
        let bytes: Vec<u8> = (0..line.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&line[at..at + 2], 16).unwrap())
            .collect();
        assert_eq!(frame::read::<T>(&mut &bytes[..]).await.unwrap(), message);
        assert_eq!(hex(&message), line, "{message:?}");
    }
}

#[tokio::test]
async fn lan_messages_keep_their_form() {
    use lan::{Reply::*, Request::*};
    let (restore, packs) = (RestoreId([8; 16]), || vec![OBJECT.name]);
    let mut requests = vec![
        Pair {
            secret: SECRET,
            home: phrase().home(),
            name: "laptop".into(),
            claim: None,
            has: None,
        },
        Hello,
        Get { object: OBJECT, offset: 1, len: Some(2) },
        Want { restore, packs: packs() },
        lan::Request::Progress { restore },
        Release { restore, packs: packs() },
        EndRestore { restore },
        lan::Request::Snapshots { only: Some(OBJECT.name) },
        Lend { capacity: 1, serving: true },
    ];
    requests.extend(Kind::ALL.map(|kind| List { kind }));
    check_but("v1/wire/lan-requests", &[2, 3, 4, 6, 12], requests).await;

    let state = |safety| lan::SnapshotState {
        name: OBJECT.name,
        stored: 1,
        safety,
        may_be_incomplete: true,
        lost: false,
        is_held: false,
        label: None,
        heir: None,
    };
    let mut replies = vec![
        Done,
        Waiting { why: "elm".into() },
        Welcome { home: "oak".into(), device: "laptop".into(), vault: Default::default() },
        Ready,
        Bytes { len: 1 },
        lan::Reply::Progress(lan::Progress {
            ready: packs(),
            lost: packs(),
            remaining: 2,
            fetched_bytes: None,
            waiting: Some("elm".into()),
        }),
        lan::Reply::Snapshots(
            [lan::Safety::OnGateway, lan::Safety::Degraded, lan::Safety::Safe].map(state).into(),
        ),
    ];
    replies.extend(refusals().map(Refused));
    check_but("v1/wire/lan-replies", &[3, 4, 9], replies).await;
}

#[tokio::test]
async fn lending_messages_keep_their_form() {
    let block = BlockId { owner: phrase().home(), stripe: STRIPE, index: 1 };
    let requests = vec![
        LendRequest::List,
        LendRequest::Keep { manifest: vec![1], index: 1 },
        LendRequest::Give { block },
        LendRequest::Describe { block },
        LendRequest::Prove { block, offset: 1 },
        LendRequest::Drop { blocks: vec![block] },
    ];
    check("lend-requests", requests).await;
    let mut replies = vec![
        LendReply::Done,
        LendReply::Blocks(vec![block]),
        LendReply::Block { manifest: vec![1] },
        LendReply::Manifest(vec![1]),
        LendReply::Proof(vec![1]),
    ];
    replies.extend(refusals().take(1).map(LendReply::Refused));
    check("lend-replies", replies).await;
}

#[tokio::test]
async fn circle_messages_keep_their_form() {
    use circle::{Reply, Request};
    let (home, block) = (phrase().home(), Block { stripe: STRIPE, index: 1 });
    let greeting =
        Box::new(circle::Greeting { entry: entry(), roster: Hash([1; 32]), room: 2, holdings: 3 });
    let (targets, helpers) = (vec![block], vec![(home, 2)]);
    let order = attest(&circle::RepairOrder {
        stamp: Stamp(1),
        newcomer: home,
        targets,
        helpers,
        copy: false,
        urgent: true,
    });
    let claim = Signed::new(
        &RecoveryClaim { home, asker: SecretKey::from_seed(&[1; 32]).public() },
        &phrase().root_key(),
    );
    let requests = vec![
        Request::Join { secret: SECRET, record: entry().record },
        Request::Recover { claim },
        Request::Hello(greeting.clone()),
        Request::Roster { known: vec![Home::open(entry()).unwrap().fingerprint()] },
        Request::Put { manifest: manifest().into(), index: 1 },
        Request::Get { block, urgent: true },
        Request::Inventory { after: Some(block), heeds_silence: false },
        Request::Manifests { stripes: vec![STRIPE] },
        Request::Prove { block, offset: 1 },
        Request::Drop {
            order: attest(&circle::DropOrder {
                stamp: Stamp(1),
                holder: home,
                blocks: vec![block],
            }),
        },
        Request::Rebuild { order: order.clone(), manifests: vec![vec![1].into()] },
        Request::Mix { order },
    ];
    check("circle-requests", requests).await;

    let states = [HoldingState::Kept, HoldingState::Evicting, HoldingState::Dropping];
    let mut replies = vec![
        Reply::Done,
        Reply::Waiting,
        Reply::Hello(greeting),
        Reply::ShutOut(Box::new(entry())),
        Reply::Homes(vec![entry()]),
        Reply::Ready,
        Reply::Bytes { len: 1 },
        Reply::Holdings(states.map(|state| circle::Holding { block, state, silence: None }).into()),
        Reply::Manifest(vec![1].into()),
        Reply::Proof(vec![1].into()),
    ];
    let outcomes =
        [Outcome::Stored, Outcome::Unanswered(vec![home]), Outcome::Wrong(vec![Hash([1; 32])])];
    replies.extend(outcomes.map(|outcome| Reply::Rebuilt(circle::Rebuilt { bytes: 1, outcome })));
    replies.extend(refusals().take(1).map(Reply::Refused));
    check("circle-replies", replies).await;
    assert_eq!(
        CheckedManifest::open(manifest()).unwrap().contents(&phrase().stripe_key()),
        Ok(contents())
    );
}

#[tokio::test]
async fn codes_keep_their_form() {
    let gateway = SecretKey::from_seed(&[1; 32]).public();
    let code = |purpose| Code {
        purpose,
        gateway,
        secret: SECRET,
        addresses: vec![vec![127, 0, 0, 1, 28, 233]],
    };
    check("codes", [Purpose::Join, Purpose::Pair].map(|purpose| code(purpose).to_string()).into())
        .await;
}

#[test]
fn a_later_version_can_add_fields_and_reasons() {
    #[derive(Serialize)]
    struct Later {
        reason: &'static str,
        message: &'static str,
        retry_after: u32,
    }
    let later = cbor::encode(&Later { reason: "flooded", message: "why", retry_after: 1 });
    assert_eq!(cbor::decode(&later), Ok(Refusal::new(Reason::Failed, "why")));
}

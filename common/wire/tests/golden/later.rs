//! The messages of later revisions.

use porch_core::{signed::PairingClaim, vaults::DeviceVault};

use super::*;

#[tokio::test]
async fn lan_messages_of_revision_1_keep_their_form() {
    use lan::{Reply, Request};
    let names = || vec![OBJECT.name];
    let requests = vec![
        Request::Revision,
        Request::Room,
        Request::Stripes { packs: names() },
        Request::Senders { snapshots: names() },
        Request::Cost { bytes: 1 },
        Request::Expect { bytes: 1 },
        Request::Partial { snapshot: OBJECT.name },
    ];
    check_but("revision1/lan-requests", &[1, 4, 5, 10, 11, 12, 13], requests).await;
    let replies = vec![
        Reply::Revision(1),
        Reply::Room(Some(3)),
        Reply::Room(None),
        Reply::Stripes(vec![4]),
        Reply::Senders(vec![Some(SecretKey::from_seed(&[2; 32]).public()), None]),
        Reply::Cost(lan::Cost {
            homes: vec![lan::Share { name: "elm".into(), needed_bytes: 1, offered_bytes: 2 }],
            bytes_per_second: Some(3),
            lines: vec!["words".into()],
            ..lan::Cost::default()
        }),
    ];
    check_but("revision1/lan-replies", &[6, 7], replies).await;
}

#[tokio::test]
async fn need_sets_and_leases_keep_their_form() {
    use lan::{Reply, Request};
    let (lease, name) = (Stamp(1), OBJECT.name);
    let set = |first: u64| [Stamp(first), Stamp(1000)].into_iter().collect();
    let terms = lan::Terms {
        pinned: true,
        lease: Some(lease),
        needs: Some(set(2)),
        originals: Some(set(3)),
    };
    let (dead, replaced, by, unread) = (set(4), set(5), set(6), set(7));
    let requests = vec![
        Request::Lease { task: lan::Task::Backup },
        Request::Lease { task: lan::Task::Prune },
        Request::Lease { task: lan::Task::Mount },
        Request::EndLease { lease },
        Request::Trash { kind: Kind::Pack },
        Request::Put { object: OBJECT, len: 1, terms },
        Request::Remove { objects: vec![OBJECT] },
        Request::Replace(Box::new(lan::Replacement {
            lease,
            seen: vec![name],
            dead,
            replaced,
            by,
            unread,
        })),
        Request::Narrow { snapshot: name, needs: set(8) },
    ];
    check_at("needs/lan-requests", requests).await;
    let listed = lan::ObjectInfo { name, len: 1, lost: true, stamp: Stamp(2), leased: true };
    let replies = vec![Reply::Leased(lease), Reply::Stored(Stamp(2)), Reply::Objects(vec![listed])];
    check_at("needs/lan-replies", replies).await;
}

#[tokio::test]
async fn reports_and_facts_keep_their_form() {
    use lan::{Reply, Request};
    use porch_wire::facts::{self, Facts, Upheaval};
    let (snapshot, folder) = (OBJECT.name, porch_core::ids::FolderId([9; 8]));
    let upheaval = Upheaval { folder, files: 1, of: 2, is_scrambled: true };
    let reported = facts::ReportedFolder { id: folder, snapshots: vec![1], ..Default::default() };
    let report = Box::new(facts::Report { folders: vec![reported], ..Default::default() });
    let requests = vec![
        Request::Ask { agent_has_desktop: Some(true) },
        Request::Report { report, run: Some(facts::Run::default()) },
        Request::Seen { snapshot, seconds_ago: 1 },
        Request::Expire { snapshots: vec![snapshot] },
        Request::Hold { snapshot, upheavals: vec![upheaval] },
        Request::EndHold { snapshot: Some(snapshot), folder: Some(folder) },
        Request::Recall { objects: Some(vec![OBJECT]) },
    ];
    check_at("answer/lan-requests", requests).await;
    let source = facts::Source {
        folders: vec![facts::Folder::default()],
        held: vec![facts::Held { snapshot, age: 1, upheaval }],
        forgotten: Some(facts::Forgotten::default()),
        ..Default::default()
    };
    let facts =
        Facts { sources: vec![source], friends: vec![Default::default()], ..Facts::default() };
    let status = lan::Status {
        facts,
        last_safe_backup: Some(1),
        waiting: vec!["elm".into()],
        recovering: false,
        lent_bytes: 2,
    };
    check_at(
        "answer/lan-replies",
        vec![Reply::Status(Box::new(status)), Reply::Recalled(Default::default())],
    )
    .await;
}

#[tokio::test]
async fn a_new_name_and_the_way_to_the_page_keep_their_form() {
    let former = Some(porch_core::ids::PublicKey([7; 32]));
    let rename = lan::Request::Rename { name: "laptop".into(), former };
    check_at("moving/lan-requests", vec![rename, lan::Request::Page]).await;
}

#[tokio::test]
async fn circle_messages_of_revision_1_keep_their_form() {
    use circle::{Reply, Request};
    check_at("revision1/circle-requests", vec![Request::Revision, Request::Lack { bytes: 1 }])
        .await;
    check_at("revision1/circle-replies", vec![Reply::Revision(1)]).await;
}

#[tokio::test]
async fn rescues_and_approvals_keep_their_form() {
    let (mailbox, sealed) = (porch_core::ids::Hash([1; 32]), || vec![2, 3].into());
    let requests = vec![
        lan::Request::AskApproval { secret: CodeSecret([4; 10]), mailbox },
        lan::Request::Approve { mailbox, sealed: sealed(), vault: Default::default(), claim: None },
    ];
    check_at("revision1/approval-requests", requests).await;
    let replies = vec![lan::Reply::Approval(None), lan::Reply::Approval(Some(sealed()))];
    check_at("revision1/approval-replies", replies).await;
    let asker = SecretKey::from_seed(&[2; 32]).public();
    let claim =
        Signed::new(&circle::RescueClaim { home: phrase().home(), asker }, &phrase().root_key());
    let requests =
        vec![circle::Request::Rescue { claim: claim.clone() }, circle::Request::Rescued { claim }];
    check_at("revision1/rescue-requests", requests).await;
}

#[tokio::test]
async fn messages_about_silent_places_keep_their_form() {
    let inventory = circle::Request::Inventory { after: None, heeds_silence: true };
    check_at("silence/circle-requests", vec![inventory]).await;
    let holding = circle::Holding {
        block: Block { stripe: STRIPE, index: 1 },
        state: HoldingState::Kept,
        silence: Some(circle::Silence { hours: 2, is_storage: true }),
    };
    check_at("silence/circle-replies", vec![circle::Reply::Holdings(vec![holding])]).await;
    check_at("silence/lend-requests", vec![LendRequest::Folder]).await;
    let folder = lan::LentFolder { marker: Hash([1; 32]), site: Hash([2; 32]), is_apart: true };
    check_at("silence/lend-replies", vec![LendReply::Folder(folder)]).await;
}

#[tokio::test]
async fn messages_for_devices_that_are_away() {
    use porch_wire::away::{Answer, Knock, Pass, Relay, Routes};
    let key = SecretKey::from_seed(&[1; 32]);
    let (gateway, device) = (key.public(), SecretKey::from_seed(&[2; 32]).public());
    let pass = Signed::new(&Pass { gateway, device }, &key);
    let routes = Routes {
        pass: pass.clone(),
        is_on: true,
        lan: vec!["192.168.1.2:7401".into()],
        direct: vec!["oak.example:7400".into()],
        relays: vec![Relay {
            name: "elm".into(),
            gateway,
            addresses: vec!["192.0.2.1:7400".into()],
        }],
    };
    check_at("away/lan-requests", vec![lan::Request::Routes]).await;
    check_at("away/lan-replies", vec![lan::Reply::Routes(Box::new(routes))]).await;
    let requests = vec![circle::Request::RelaysDevices, circle::Request::Tunnel { device }];
    check_at("away/circle-requests", requests).await;
    check_at(
        "away/knocks",
        vec![Knock { gateway, pass: Some(pass) }, Knock { gateway, pass: None }],
    )
    .await;
    let refused = Answer::Refused(Refusal::new(Reason::Denied, "why"));
    check_at("away/knock-answers", vec![Answer::Open, refused]).await;
}

#[tokio::test]
async fn messages_for_finding_a_recovered_gateway() {
    use porch_core::{ids::HomeId, signed::Certificate};
    let (root, key) = (SecretKey::from_seed(&[1; 32]), SecretKey::from_seed(&[2; 32]));
    let certificate =
        Certificate { home: HomeId(root.public().0), gateway: key.public(), epoch: 2, issued: 3 };
    check_at("succession/lan-requests", vec![lan::Request::Certificate]).await;
    let reply = lan::Reply::Certificate(Signed::new(&certificate, &root));
    check_at("succession/lan-replies", vec![reply]).await;
}

#[tokio::test]
async fn messages_about_persons_keep_their_form_and_so_does_a_persons_key() {
    let (vault, mailbox): (DeviceVault, _) = ("Jürgen".parse().unwrap(), Hash([1; 32]));
    let claim = Some(Signed::new(&PairingClaim { subject: mailbox }, &phrase().root_key()));
    let (home, name, sealed) =
        (phrase().home(), "laptop".to_owned(), phrase().key_of(&vault).to_vec().into());
    let requests = vec![
        lan::Request::Pair {
            secret: SECRET,
            home,
            name: name.clone(),
            claim: claim.clone(),
            has: Some(vault.clone()),
        },
        lan::Request::Approve { mailbox, sealed, vault: vault.clone(), claim },
        lan::Request::GiveWay { heir: SecretKey::from_seed(&[2; 32]).public(), is_done: true },
    ];
    check_at("persons/requests", requests).await;
    check_at(
        "persons/replies",
        vec![lan::Reply::Welcome { home: "oak".into(), device: name, vault }],
    )
    .await;
}

#[tokio::test]
async fn messages_of_housekeeping_keep_their_form() {
    use lan::{Reply, Request};
    let (snapshot, label) =
        (OBJECT.name, lan::Label { is_pinned: true, sealed: vec![1, 2].into() });
    let requests = vec![
        Request::Label { snapshot, label },
        Request::Succeed { former: ObjectName([1; 32]), snapshot, has_all_folders: true },
        Request::Erase { begins: true },
        Request::Retire { device: SecretKey::from_seed(&[2; 32]).public() },
    ];
    check_at("housekeeping/lan-requests", requests).await;
    let erasure = lan::Erasure { trash_seconds: 1, friends_seconds: 2 };
    check_at("housekeeping/lan-replies", vec![Reply::Erasure(Some(erasure)), Reply::Erasure(None)])
        .await;
}

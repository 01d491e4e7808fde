//! The gateway keeps persons apart, whatever their devices ask.

use porch_core::{
    code::{Code, Purpose},
    ids::{Hash, Kind, ObjectId, Stamp},
    vaults::DeviceVault,
};
use porch_link::gateway::{Gateway, link::Link, store::Line};
use porch_repo::{backup::import::source::Source, store::folder::FolderStore};
use porch_state::folder::{Pairing, State};
use porch_wire::lan::{Replacement, Reply, Request};

use super::{device_for, text};
use crate::support::{
    Device, World,
    files::{self, MIB},
};

fn pairing(device: &Device) -> Pairing {
    State::locate(Some(device.state.clone())).unwrap().pairing().unwrap()
}

#[test]
fn a_stolen_device_gets_nothing_of_another_person() {
    let (world, runtime) = (World::new(), tokio::runtime::Runtime::new().unwrap());
    let oak = world.home("oak");
    let (annas, bobs) =
        (device_for(&world, &oak, "annas", "anna"), device_for(&world, &oak, "bobs", "bob"));
    let diary = files::photos(world.path("diary"), MIB);
    let snapshot = annas.backup(&diary);
    let connect = |pairing: &Pairing| {
        Gateway::connect(runtime.handle(), Link::new(pairing).unwrap(), Box::new(())).unwrap()
    };
    let (hers, thief) = (connect(&pairing(&annas)), connect(&pairing(&bobs)));
    let list = |of: &Gateway| of.ask_pages(&Request::List { kind: Kind::Pack }).unwrap();
    let [Reply::Objects(packs)] = &list(&hers)[..] else { panic!() };
    assert!(list(&thief).is_empty());

    let pack = ObjectId { kind: Kind::Pack, name: packs[0].name };
    let record = ObjectId { kind: Kind::Snapshot, name: snapshot.parse().unwrap() };
    assert!([pack, record].iter().all(|it| thief.get(*it, 0, None, &mut Vec::new()).is_err()));
    thief.order(&Request::Remove { objects: vec![pack, record] }).unwrap();
    let dead = packs.iter().map(|it| it.stamp).collect();
    let (mailbox, her_key) = (Hash::default(), pairing(&annas).key().public());
    for (request, why) in [
        (
            Request::Replace(Box::new(Replacement {
                dead,
                lease: Stamp(u64::MAX),
                ..Default::default()
            })),
            "another vault",
        ),
        (Request::Partial { snapshot: record.name }, "another vault"),
        (Request::Rename { name: "mine".into(), former: Some(her_key) }, "another vault"),
        (Request::GiveWay { heir: her_key, is_done: false }, "another device"),
        (
            Request::Approve {
                mailbox,
                sealed: Vec::new().into(),
                vault: DeviceVault::default(),
                claim: None,
            },
            "phrase",
        ),
    ] {
        let refusal = thief.order(&request).unwrap_err().to_string();
        assert!(refusal.contains(why), "{refusal}");
    }
    assert_eq!(oak.status()["trash"]["objects"], 0);
    annas.assert_restores(&snapshot, &diary);

    // A code alone lets nobody in.
    let secret = Code::parse(&oak.code_for("anna"), Purpose::Pair).unwrap().secret;
    let stranger = Pairing { seed: Hash([9; 32]), ..pairing(&bobs) };
    let request =
        Request::Pair { secret, home: stranger.home, name: "x".into(), claim: None, has: None };
    assert!(
        connect(&stranger).ask(&request).unwrap_err().to_string().contains("neither the phrase")
    );

    // Nor does his key open her vault, wherever he finds that.
    let export = world.path("export");
    oak.run(&["export", text(&export), "--for", "anna"]).ok();
    let opens = |device: &Device| {
        Source::with_key(Box::new(FolderStore(export.clone())), &pairing(device).vault_key).is_ok()
    };
    assert!(opens(&annas) && !opens(&bobs));
}

#[test]
fn revoking_a_device_in_the_middle_of_a_move_shuts_it_out_of_both_vaults() {
    let world = World::new();
    let oak = world.home("oak");
    let laptop = world.device(&oak, "laptop");
    laptop.backup(&files::photos(world.path("diary"), 1000));
    let _moving =
        laptop.with_env("PORCH_PHRASE", &oak.phrase).spawn(&["move-to", &oak.code_for("anna")]);
    oak.wait("its second key", |status| status["devices"].as_array().unwrap().len() == 2);
    oak.run(&["revoke", "laptop"]).ok();
    assert!(oak.status()["devices"].as_array().unwrap().iter().all(|it| it["state"] == "revoked"));
}

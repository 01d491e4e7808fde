//! Who gets what at the door, tried on loopback with knocks that `porch` would not make.

use std::fs;

use porch_core::{
    ids::{CodeSecret, Hash, HomeId, PublicKey},
    keys::SecretKey,
    signed::Signed,
};
use porch_wire::{
    away::{Answer, Knock, Pass},
    frame,
    lan::{Reply, Request},
    lane,
    refusal::{Reason, Refusal},
    tls,
    tunnel::Tunnel,
};
use quinn::Connection;
use serde_json::{Value, from_value};
use tokio::{io::AsyncReadExt, net::TcpStream, runtime::Runtime};
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::support::{Device, Home, World, wait_for};

/// The key of a paired device, and the knock that it would make.
fn papers(device: &Device) -> (SecretKey, Knock) {
    let read = |file: &str| -> Value {
        serde_json::from_slice(&fs::read(device.state.join(file)).unwrap()).unwrap()
    };
    let (pairing, routes) = (read("device.json"), read("routes.json"));
    let seed: Hash = from_value(pairing["seed"].clone()).unwrap();
    let knock = Knock {
        gateway: from_value(pairing["gateway"].clone()).unwrap(),
        pass: from_value(routes["routes"]["pass"].clone()).unwrap(),
    };
    (SecretKey::from_seed(&seed.0), knock)
}

async fn connect(home: &Home) -> TcpStream {
    let port: u16 = home.address().split('/').nth(4).unwrap().parse().unwrap();
    TcpStream::connect(("127.0.0.1", port)).await.unwrap()
}

/// The tunnel; or the refusal, after which nothing else may come.
async fn knock_at(
    home: &Home,
    key: &SecretKey,
    knock: &Knock,
) -> Result<TlsStream<TcpStream>, Refusal> {
    let stream = connect(home).await;
    let connector = TlsConnector::from(tls::knocker(key, None).unwrap());
    let mut stream = connector.connect(tls::SERVER_NAME.try_into().unwrap(), stream).await.unwrap();
    frame::write(&mut stream, knock).await.unwrap();
    match frame::read(&mut stream).await.unwrap() {
        Answer::Open => Ok(stream),
        Answer::Refused(refusal) => {
            assert_eq!(stream.read(&mut [0]).await.unwrap(), 0);
            Err(refusal)
        }
    }
}

async fn enter(
    stream: TlsStream<TcpStream>,
    key: &SecretKey,
    gateway: PublicKey,
) -> Option<Connection> {
    let (tunnel, connecting) = Tunnel::to_gateway(key, gateway).unwrap();
    tokio::spawn(tunnel.carry(stream));
    connecting.await.ok()
}

async fn ask(connection: &Connection, request: Request) -> Option<Reply> {
    let (mut send, mut receive) = connection.open_bi().await.ok()?;
    frame::write(&mut send, &request).await.ok()?;
    frame::read(&mut receive).await.ok()
}

#[test]
fn only_a_paired_device_of_a_home_that_allows_it_gets_in() {
    let world = World::new();
    let (oak, friends) = world.circle(1);
    let (elm, fir) = (&friends[0], world.home("fir"));
    let (key, knock) = papers(&world.device(&oak, "laptop"));
    let (outsider, outsiders_knock) = papers(&world.device(&fir, "outsider"));
    let stranger = SecretKey::from_seed(&[7; 32]);
    Runtime::new().unwrap().block_on(async {
        let refusal =
            async |home, key, knock: &Knock| knock_at(home, key, knock).await.unwrap_err();
        for door in [&oak, elm] {
            assert!(refusal(door, &key, &knock).await.message.contains("only at home"));
        }
        let unpaired = refusal(&oak, &stranger, &knock).await;
        [&oak, &fir].iter().for_each(|home| home.set("network.away_devices", "true"));
        assert_eq!(refusal(&oak, &stranger, &knock).await, unpaired);

        // A member tells none of these whether the home that they name is in its circle.
        let pass = Pass { gateway: knock.gateway, device: stranger.public() };
        let forged = Knock { pass: Some(Signed::new(&pass, &stranger)), ..knock.clone() };
        let bare = Knock { pass: None, ..knock.clone() };
        let outside = refusal(elm, &outsider, &outsiders_knock).await;
        for attempt in [&knock, &forged, &bare] {
            assert_eq!(refusal(elm, &stranger, attempt).await, outside);
        }

        let mut connections = Vec::new();
        for door in [&oak, elm] {
            let tunnel = async || knock_at(door, &key, &knock).await.unwrap();
            if let Some(smuggled) = enter(tunnel().await, &stranger, knock.gateway).await {
                assert_eq!(ask(&smuggled, Request::Revision).await, None);
            }
            let connection = enter(tunnel().await, &key, knock.gateway).await.unwrap();
            assert!(matches!(ask(&connection, Request::Hello).await, Some(Reply::Welcome { .. })));
            let (secret, home) = (CodeSecret::default(), HomeId::default());
            for request in [
                Request::Lend { capacity: 1 << 30, serving: true },
                Request::Pair { secret, home, name: "other".into(), claim: None, has: None },
            ] {
                let Some(Reply::Refused(why)) = ask(&connection, request).await else { panic!() };
                assert!(why.message.contains("only on the home's network"), "{why}");
            }
            connections.push(connection);
        }

        oak.run(&["revoke", "laptop"]).ok();
        for (door, connection) in [&oak, elm].into_iter().zip(connections) {
            wait_for("the tunnel to end", || connection.close_reason());
            let refusal = refusal(door, &key, &knock).await;
            assert!(refusal.reason == Reason::Denied && refusal.message.contains("revoked"));
        }
    });
}

#[test]
fn neither_a_stranger_nor_a_device_gets_a_members_lane() {
    let world = World::new();
    let (oak, _friends) = world.circle(1);
    let (device, knock) = papers(&world.device(&oak, "laptop"));
    Runtime::new().unwrap().block_on(async {
        for key in [device, SecretKey::from_seed(&[7; 32])] {
            let lane = lane::dial(connect(&oak).await, &key, knock.gateway, tls::BLOCKS_ALPN);
            assert!(lane.await.unwrap().read_u8().await.is_err());
        }
    });
}

#[test]
fn a_member_relays_only_so_many_tunnels_and_only_while_it_is_willing() {
    let world = World::new().with(&[("network.away_devices", "true")]);
    let (oak, friends) = world.circle(1);
    let (elm, (key, knock)) = (&friends[0], papers(&world.device(&oak, "laptop")));
    Runtime::new().unwrap().block_on(async {
        let mut connections = Vec::new();
        for _ in 0..porch_core::limits::TUNNELS_PER_DEVICE_MAX {
            let tunnel = knock_at(elm, &key, &knock).await.unwrap();
            connections.push(enter(tunnel, &key, knock.gateway).await.unwrap());
        }
        assert!(knock_at(elm, &key, &knock).await.unwrap_err().message.contains("too many"));

        elm.set("network.relay", "off");
        connections.iter().for_each(|it| drop(wait_for("the tunnel to end", || it.close_reason())));
        assert!(knock_at(elm, &key, &knock).await.unwrap_err().message.contains("relay is off"));

        elm.set("network.relay", "1MB/s");
        let tunnel = knock_at(elm, &key, &knock).await.unwrap();
        let connection = enter(tunnel, &key, knock.gateway).await.unwrap();
        elm.run(&["remove", "oak"]).ok();
        wait_for("the tunnel to end", || connection.close_reason());
        assert_eq!(knock_at(elm, &key, &knock).await.unwrap_err().reason, Reason::NotFound);
    });
}

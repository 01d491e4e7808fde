//! Packs go over TCP where that works, and over QUIC wherever it does not.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
};

use porch_core::{ids::ObjectId, keys::SecretKey};
use porch_wire::{
    frame,
    lan::{Reply, Request},
    lane::Lane,
};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, copy},
    net::{TcpListener, TcpStream, UdpSocket},
    runtime::Runtime,
};

use super::laptop::{Laptop, MIB, noise};
use crate::support::wait_until;

const FILM_BYTES: u64 = 24 * MIB as u64;

fn pairing(laptop: &Laptop) -> (Value, SocketAddr) {
    let saved = std::fs::read(laptop.path("state/device.json")).unwrap();
    let pairing: Value = serde_json::from_slice(&saved).unwrap();
    let address = pairing["addresses"][0].as_str().unwrap().parse().unwrap();
    (pairing, address)
}

/// Backs a film up and restores it through a relay that ends each TCP connection after `cut_after`
/// bytes either way. Gives the bytes that went over UDP.
fn udp_bytes_of_a_round_trip(cut_after: u64) -> u64 {
    let (laptop, _gateway) = Laptop::with_gateway();
    let ((mut pairing, gateway), runtime) = (pairing(&laptop), Runtime::new().unwrap());
    let (udp, tcp) = runtime.block_on(one_port_for_both());
    pairing["addresses"] = json!([tcp.local_addr().unwrap()]);
    laptop.write("state/device.json", pairing.to_string());
    let udp_bytes = Arc::new(AtomicU64::new(0));
    runtime.spawn(relay_udp(udp, gateway, udp_bytes.clone()));
    runtime.spawn(relay_tcp(tcp, gateway, cut_after));
    laptop.write("in/film", noise(1, FILM_BYTES as usize));
    laptop.back_up("in");
    laptop.assert_restores("in", "out");
    udp_bytes.load(SeqCst)
}

async fn one_port_for_both() -> (UdpSocket, TcpListener) {
    loop {
        let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
        if let Ok(udp) = UdpSocket::bind(tcp.local_addr().unwrap()).await {
            return (udp, tcp);
        }
    }
}

async fn relay_udp(socket: UdpSocket, gateway: SocketAddr, count: Arc<AtomicU64>) {
    let (mut packet, mut device) = (vec![0; 1 << 16], None);
    while let Ok((len, from)) = socket.recv_from(&mut packet).await {
        count.fetch_add(len as u64, SeqCst);
        device = Some(from).filter(|from| *from != gateway).or(device);
        let to = if from == gateway { device.unwrap() } else { gateway };
        let _ = socket.send_to(&packet[..len], to).await;
    }
}

async fn relay_tcp(listener: TcpListener, gateway: SocketAddr, cut_after: u64) {
    while let Ok((mut near, _)) = listener.accept().await {
        tokio::spawn(async move {
            let mut far = TcpStream::connect(gateway).await.unwrap();
            let ((from_near, mut to_near), (from_far, mut to_far)) = (near.split(), far.split());
            let (mut up, mut down) = (from_near.take(cut_after), from_far.take(cut_after));
            tokio::select! { _ = copy(&mut up, &mut to_far) => {}, _ = copy(&mut down, &mut to_near) => {} }
        });
    }
}

#[test]
fn packs_go_over_tcp() {
    let udp_bytes = udp_bytes_of_a_round_trip(u64::MAX);
    assert!(udp_bytes < FILM_BYTES / 4, "{udp_bytes}");
}

#[test]
fn a_lane_that_breaks_in_its_handshake_or_in_a_pack_costs_only_speed() {
    for cut_after in [10, 100_000] {
        let udp_bytes = udp_bytes_of_a_round_trip(cut_after);
        assert!(udp_bytes > 2 * FILM_BYTES, "{udp_bytes} when cut after {cut_after}");
    }
}

#[test]
fn a_gateway_whose_tcp_port_is_taken_says_so_and_works() {
    let (laptop, mut gateway) = Laptop::with_gateway();
    gateway.home.stop();
    // It never answers.
    let _taken = std::net::TcpListener::bind(pairing(&laptop).1).unwrap();
    gateway.home.start();
    wait_until("the warning", || gateway.home.log().contains("cannot listen on TCP"));
    laptop.write("in/film", noise(1, 3 * MIB));
    laptop.back_up("in");
    laptop.assert_restores("in", "out");
}

#[test]
fn a_lane_is_only_between_a_paired_device_and_its_gateway() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.write("in/letter", "so that the vault has a config");
    laptop.back_up("in");
    let ((pairing, address), stranger) = (pairing(&laptop), SecretKey::from_seed(&[1; 32]));
    let open = async |gateway| {
        Lane::open(TcpStream::connect(address).await.unwrap(), &stranger, gateway).await
    };
    Runtime::new().unwrap().block_on(async {
        assert!(open(stranger.public()).await.is_err());
        let gateway = serde_json::from_value(pairing["gateway"].clone()).unwrap();
        let mut lane = open(gateway).await.unwrap();
        let request = Request::Get { object: ObjectId::CONFIG, offset: 0, len: None };
        let _ = frame::write(&mut lane.send, &request).await;
        assert!(frame::read::<Reply>(&mut lane.receive).await.is_err());
    });
}

//! Real connections on loopback.
#![cfg(test)]

use std::{net::SocketAddr, time::Duration};

use porch_core::{ids::PublicKey, keys::SecretKey, limits};
use porch_network::*;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    runtime::Runtime,
    time::timeout,
};

fn key(seed: u8) -> PublicKey {
    SecretKey::from_seed(&[seed; 32]).public()
}

fn on_port(port: u16) -> Settings {
    Settings { listen: Some(SocketAddr::from(([127, 0, 0, 1], port))), ..Default::default() }
}

/// A gateway that returns whatever it is sent.
async fn mirror(seed: u8, settings: Settings) -> Network {
    let started = Network::start(&SecretKey::from_seed(&[seed; 32]), settings).await;
    let (network, mut streams) = started.unwrap();
    tokio::spawn(async move {
        while let Some((_, stream)) = streams.recv().await {
            let (mut from, mut to) = tokio::io::split(stream);
            tokio::spawn(async move { tokio::io::copy(&mut from, &mut to).await });
        }
    });
    network
}

fn member(seed: u8, network: &Network) -> (PublicKey, Vec<String>) {
    (key(seed), network.addresses().borrow().clone())
}

async fn exchange(stream: &mut Stream) -> std::io::Result<()> {
    let mut back = [0; 5];
    stream.write_all(b"porch").await?;
    stream.read_exact(&mut back).await?;
    assert_eq!(&back, b"porch");
    Ok(())
}

#[tokio::test]
async fn members_open_hundreds_of_streams_at_once() {
    let (oak, elm) = (mirror(1, on_port(0)).await, mirror(2, on_port(0)).await);
    oak.set_members(vec![member(2, &elm)]);
    elm.set_members(vec![member(1, &oak)]);
    let one = || async { exchange(&mut oak.open(key(2)).await.unwrap()).await.unwrap() };
    futures::future::join_all((0..300).map(|_| one())).await;
    assert_eq!(oak.traffic(), Traffic { sent: 1500, received: 1500 });
    assert_eq!(oak.route(key(2)), Some(Route::Direct));
    oak.disconnect(key(2));
    assert_eq!(oak.route(key(2)), None);
}

#[tokio::test]
async fn a_stranger_connects_by_any_form_of_address_and_gets_few_streams() {
    let (oak, stranger) = (mirror(1, on_port(0)).await, mirror(2, Settings::default()).await);
    let typed = [format!("127.0.0.1:{}", oak.port())];
    assert_eq!(stranger.connect(&typed, Some(key(3))).await, Err(OpenError::WrongGateway));
    assert_eq!(oak.connect(&typed, None).await, Err(OpenError::OwnAddress));
    let named = vec![format!("localhost:{}", oak.port())];
    let invited = unpack_addresses(&oak.invite_addresses());
    for addresses in [typed.to_vec(), named, vec![oak.share_address()], invited] {
        stranger.disconnect(key(1));
        assert_eq!(stranger.connect(&addresses, None).await, Ok(key(1)));
        exchange(&mut stranger.open(key(1)).await.unwrap()).await.unwrap();
    }
    let mut held = Vec::new();
    while let Ok(mut stream) = stranger.open(key(1)).await
        && exchange(&mut stream).await.is_ok()
    {
        held.push(stream);
        // A slow machine races a second connection, which has its own allowance.
        assert!(held.len() <= limits::STRANGER_STREAMS_MAX * limits::CONNECTIONS_PER_PEER_MAX);
    }
    assert!(!held.is_empty());
}

#[tokio::test]
async fn a_taken_port_is_named() {
    let udp = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let oak = mirror(1, on_port(0)).await;
    for port in [udp.local_addr().unwrap().port(), oak.port()] {
        let error = Network::start(&SecretKey::from_seed(&[2; 32]), on_port(port)).await.err();
        assert!(error.unwrap().to_string().contains(&format!("port {port} is already in use")));
    }
}

#[test]
fn a_stopped_gateway_is_refused_and_works_again_once_restarted() {
    let (here, there) = (Runtime::new().unwrap(), Runtime::new().unwrap());
    let oak = here.block_on(mirror(1, on_port(0)));
    let elm = there.block_on(mirror(2, on_port(0)));
    let port = elm.port();
    oak.set_members(vec![member(2, &elm)]);
    let works = || here.block_on(async { exchange(&mut oak.open(key(2)).await.unwrap()).await });
    works().unwrap();
    drop((there, elm));
    let there = Runtime::new().unwrap();
    let elm = there.block_on(mirror(2, on_port(port)));
    works().unwrap();
    drop((there, elm));
    assert_eq!(here.block_on(oak.open(key(2))).err(), Some(OpenError::Refused));
}

#[tokio::test]
async fn a_pause_holds_blocks_but_not_requests() {
    let (oak, elm) = (mirror(1, on_port(0)).await, mirror(2, on_port(0)).await);
    oak.set_members(vec![member(2, &elm)]);
    oak.set_bandwidth(Bandwidth { paused: true, ..Default::default() });
    let mut stream = oak.open(key(2)).await.unwrap();
    exchange(&mut stream).await.unwrap();
    stream.set_class(Class::Bulk);
    let mut held = std::pin::pin!(exchange(&mut stream));
    assert!(timeout(Duration::from_millis(200), &mut held).await.is_err());
    oak.set_bandwidth(Bandwidth { upload: Some(10_000), ..Default::default() });
    held.await.unwrap();
}

#[tokio::test]
async fn an_idle_connection_closes() {
    let (oak, elm) = (mirror(1, on_port(0)).await, mirror(2, on_port(0)).await);
    oak.set_members(vec![member(2, &elm)]);
    let mut stream = oak.open(key(2)).await.unwrap();
    exchange(&mut stream).await.unwrap();
    assert_eq!(oak.route(key(2)), Some(Route::Direct));
    drop(stream);
    let closed = async {
        while oak.route(key(2)).is_some() {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    timeout(Duration::from_secs(120), closed).await.unwrap();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_caller_with_no_known_address_can_be_asked_back_at_once() {
    let started = Network::start(&SecretKey::from_seed(&[1; 32]), on_port(0)).await;
    let (oak, mut calls) = started.unwrap();
    for seed in 2..250 {
        let (caller, address) = (mirror(seed, Settings::default()).await, oak.share_address());
        let calling = tokio::spawn(async move {
            caller.connect(&[address], None).await.unwrap();
            (caller.open(key(1)).await, caller)
        });
        let (called_by, _stream) = calls.recv().await.unwrap();
        exchange(&mut oak.open(called_by).await.unwrap()).await.unwrap();
        calling.await.unwrap().0.unwrap();
        oak.disconnect(called_by);
    }
}

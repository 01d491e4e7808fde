//! TLS and QUIC settings for devices: both sides show a raw Ed25519 key (RFC 7250) and prove they hold it.
//!
//! The device accepts only the gateway key from its pairing code. The gateway lets any key finish
//! the handshake, so that it can pair and explain refusals, and checks the key on every request.

mod ciphers;

use std::{sync::Arc, time::Duration};

use porch_core::{ids::PublicKey, keys::SecretKey, limits::PACKET_BYTES_MAX};
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn_proto::HashedConnectionIdGenerator;
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, SignatureScheme,
    client::{
        AlwaysResolvesClientRawPublicKeys,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    crypto::{CryptoProvider, verify_tls13_signature_with_raw_key},
    pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime},
    server::{
        AlwaysResolvesServerRawPublicKeys,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
    sign::CertifiedKey,
};

/// The name to dial. It is not checked; the key is.
pub const SERVER_NAME: &str = "porch";
const ALPN: &[u8] = b"porch-lan";
const AWAY_ALPN: &[u8] = b"porch-away";
/// That of a lane between two gateways, which carries one exchange of theirs.
pub const BLOCKS_ALPN: &[u8] = b"porch-blocks";

/// RFC 8410's DER for an Ed25519 key, up to the key's own 32 bytes.
const PUBLIC_KEY_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const SECRET_KEY_PREFIX: &[u8] =
    b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// Long enough for a Wi-Fi hiccup, short enough to notice a closed lid.
const IDLE_TIMEOUT: Duration = Duration::from_secs(15);
const KEEP_ALIVE: Duration = Duration::from_secs(4);
/// Fills a gigabit link at 16 ms, and bounds the memory of a stream.
const STREAM_WINDOW: u32 = 2 << 20;
const STREAMS_MAX: u32 = 16;

/// The TLS library refused our key or settings.
#[derive(Debug, thiserror::Error)]
#[error("cannot set up TLS: {0}")]
pub struct TlsError(String);

/// The gateway's side.
pub fn server(key: &SecretKey) -> Result<quinn::ServerConfig, TlsError> {
    let crypto = QuicServerConfig::try_from(accepting(key, ALPN)?).map_err(failed)?;
    let mut config = quinn::ServerConfig::with_crypto(Arc::new(crypto));
    config.transport_config(Arc::new(transport()));
    Ok(config)
}

/// The gateway's side of the TLS in which a device knocks from away, or a member opens a lane.
pub fn away_server(key: &SecretKey) -> Result<Arc<rustls::ServerConfig>, TlsError> {
    let mut tls = accepting(key, AWAY_ALPN)?;
    tls.alpn_protocols.push(BLOCKS_ALPN.to_vec());
    tls.send_tls13_tickets = 0;
    Ok(Arc::new(tls))
}

pub(crate) fn accepting(
    key: &SecretKey,
    protocol: &[u8],
) -> Result<rustls::ServerConfig, TlsError> {
    let provider = ciphers::provider();
    let identity = AlwaysResolvesServerRawPublicKeys::new(certified(key, &provider)?);
    let mut tls = rustls::ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .map_err(failed)?
        .with_client_cert_verifier(Arc::new(RawKey { pinned: None, provider }))
        .with_cert_resolver(Arc::new(identity));
    // The side that lacks instructions for AES has its way.
    tls.ignore_client_order = !ciphers::has_aes();
    tls.alpn_protocols = vec![protocol.to_vec()];
    Ok(tls)
}

/// The gateway's endpoint. Its secrets come from the key, so that after a restart it can reset the
/// old connections at once, and devices need not wait for them to time out.
pub fn endpoint(key: &SecretKey) -> quinn::EndpointConfig {
    let reset_key = ResetKey(key.derive("porch 2026 lan reset v1"));
    let [a, b, c, d, e, f, g, h, ..] = key.derive("porch 2026 lan connection ids v1");
    let id_key = u64::from_be_bytes([a, b, c, d, e, f, g, h]);
    let mut config = any_endpoint();
    config.reset_key(Arc::new(reset_key));
    config.cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(id_key)));
    config
}

/// The settings that the sockets of both sides share.
pub fn any_endpoint() -> quinn::EndpointConfig {
    let mut config = quinn::EndpointConfig::default();
    // It refuses only sizes that UDP cannot have.
    let _ = config.max_udp_payload_size(PACKET_BYTES_MAX);
    config
}

/// The device's side, which talks to `gateway` and nobody else.
pub fn client(key: &SecretKey, gateway: PublicKey) -> Result<quinn::ClientConfig, TlsError> {
    client_of(key, Some(gateway))
}

/// The side of a device that asks any gateway who it is.
pub fn inquirer(key: &SecretKey) -> Result<quinn::ClientConfig, TlsError> {
    client_of(key, None)
}

fn client_of(key: &SecretKey, gateway: Option<PublicKey>) -> Result<quinn::ClientConfig, TlsError> {
    let crypto = QuicClientConfig::try_from(dialling(key, gateway, ALPN)?).map_err(failed)?;
    let mut config = quinn::ClientConfig::new(Arc::new(crypto));
    config.transport_config(Arc::new(transport()));
    Ok(config)
}

/// The device's side of the TLS in which it knocks from away, at the gateway `door` or at any.
pub fn knocker(
    key: &SecretKey,
    door: Option<PublicKey>,
) -> Result<Arc<rustls::ClientConfig>, TlsError> {
    let mut tls = dialling(key, door, AWAY_ALPN)?;
    tls.enable_sni = false;
    Ok(Arc::new(tls))
}

pub(crate) fn dialling(
    key: &SecretKey,
    pinned: Option<PublicKey>,
    protocol: &[u8],
) -> Result<rustls::ClientConfig, TlsError> {
    let provider = ciphers::provider();
    let identity = AlwaysResolvesClientRawPublicKeys::new(certified(key, &provider)?);
    let mut tls = rustls::ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .map_err(failed)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(RawKey { pinned, provider }))
        .with_client_cert_resolver(Arc::new(identity));
    tls.alpn_protocols = vec![protocol.to_vec()];
    Ok(tls)
}

/// The key that the other side of a knock proved.
pub fn knock_key(tls: &rustls::CommonState) -> Option<PublicKey> {
    raw_key(tls.peer_certificates()?.first()?).ok()
}

/// The key that the other side of `connection` proved.
pub fn peer_key(connection: &quinn::Connection) -> Option<PublicKey> {
    let shown = connection.peer_identity()?.downcast::<Vec<CertificateDer<'static>>>().ok()?;
    raw_key(shown.first()?).ok()
}

pub(crate) fn transport() -> quinn::TransportConfig {
    // QUIC costs by the packet, so it probes for larger ones than Ethernet's, which jumbo frames and
    // a gateway on the same computer carry.
    let mut sizes = quinn::MtuDiscoveryConfig::default();
    sizes.upper_bound(PACKET_BYTES_MAX);
    let mut transport = quinn::TransportConfig::default();
    transport
        .mtu_discovery_config(Some(sizes))
        .max_idle_timeout(IDLE_TIMEOUT.try_into().ok())
        .keep_alive_interval(Some(KEEP_ALIVE))
        .max_concurrent_bidi_streams(STREAMS_MAX.into())
        .max_concurrent_uni_streams(0u32.into())
        .datagram_receive_buffer_size(None)
        .stream_receive_window(STREAM_WINDOW.into())
        .send_window(u64::from(STREAM_WINDOW) * 2);
    transport
}

fn certified(key: &SecretKey, provider: &CryptoProvider) -> Result<Arc<CertifiedKey>, TlsError> {
    let secret = PrivatePkcs8KeyDer::from([SECRET_KEY_PREFIX, &key.seed()].concat());
    let signer = provider.key_provider.load_private_key(secret.into()).map_err(failed)?;
    let public = CertificateDer::from([PUBLIC_KEY_PREFIX, &key.public().0].concat());
    Ok(Arc::new(CertifiedKey::new(vec![public], signer)))
}

fn raw_key(shown: &CertificateDer<'_>) -> Result<PublicKey, rustls::Error> {
    let key = shown.strip_prefix(PUBLIC_KEY_PREFIX).and_then(|key| key.try_into().ok());
    key.map(PublicKey).ok_or(CertificateError::BadEncoding.into())
}

fn failed(error: impl std::fmt::Display) -> TlsError {
    TlsError(error.to_string())
}

/// Signs the tokens with which a connection is reset.
struct ResetKey([u8; 32]);

impl quinn::crypto::HmacKey for ResetKey {
    fn sign(&self, data: &[u8], signature: &mut [u8]) {
        blake3::Hasher::new_keyed(&self.0).update(data).finalize_xof().fill(signature);
    }

    fn signature_len(&self) -> usize {
        blake3::OUT_LEN
    }

    fn verify(&self, data: &[u8], signature: &[u8]) -> Result<(), quinn::crypto::CryptoError> {
        (blake3::keyed_hash(&self.0, data) == *signature)
            .then_some(())
            .ok_or(quinn::crypto::CryptoError)
    }
}

#[derive(Debug)]
struct RawKey {
    pinned: Option<PublicKey>,
    provider: Arc<CryptoProvider>,
}

impl RawKey {
    fn check(&self, shown: &CertificateDer<'_>) -> Result<(), rustls::Error> {
        let key = raw_key(shown)?;
        match self.pinned {
            Some(pinned) if pinned != key => Err(CertificateError::UnknownIssuer.into()),
            _ => Ok(()),
        }
    }
}

/// The part that rustls's two verifier traits have in common.
macro_rules! signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            Err(rustls::PeerIncompatible::Tls13RequiredForQuic.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            shown: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            let algorithms = &self.provider.signature_verification_algorithms;
            verify_tls13_signature_with_raw_key(
                message,
                &shown.as_ref().into(),
                signature,
                algorithms,
            )
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for RawKey {
    signature_checks!();

    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        self.check(shown).map(|()| ServerCertVerified::assertion())
    }
}

impl ClientCertVerifier for RawKey {
    signature_checks!();

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        shown: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.check(shown).map(|()| ClientCertVerified::assertion())
    }
}

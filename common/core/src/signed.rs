//! Signed documents, and the chain from a home's root key to what its gateway says.

use std::marker::PhantomData;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    cbor::{self, Malformed},
    ids::{Hash, HomeId, PublicKey, Stamp},
    keys::{self, SecretKey},
};

/// Something that can be signed.
pub trait Document: Serialize + DeserializeOwned {
    /// Signed along with the body, so that one kind of document cannot pass for another.
    const KIND: &'static str;
    /// The newest version of this document that we read, and the one we write.
    const VERSION: u16 = 1;
}

/// Why a document is not believed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum DocumentError {
    #[error("the {0} has a wrong signature")]
    Forged(&'static str),
    #[error("the {kind} has format version {version}, made by a newer Porch; upgrade Porch here")]
    Newer { kind: &'static str, version: u16 },
    #[error(transparent)]
    Malformed(#[from] Malformed),
}

/// A document as it was signed. The bytes are kept, so fields unknown to us survive forwarding.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Signed<T> {
    version: u16,
    #[serde(with = "serde_bytes")]
    body: Vec<u8>,
    #[serde(with = "serde_bytes")]
    signature: [u8; 64],
    #[serde(skip)]
    document: PhantomData<T>,
}

impl<T: Document> Signed<T> {
    /// Signs `document`.
    pub fn new(document: &T, key: &SecretKey) -> Self {
        Self::new_under(&[], document, key)
    }

    /// The document, if the key that `signer` picks for it did sign it.
    pub fn open(&self, signer: impl FnOnce(&T) -> PublicKey) -> Result<T, DocumentError> {
        self.open_under(&[], signer)
    }

    fn new_under(certificate: &[u8], document: &T, key: &SecretKey) -> Self {
        let body = cbor::encode(document);
        let signature = key.sign(&Self::message(T::VERSION, certificate, &body));
        Self { version: T::VERSION, body, signature, document: PhantomData }
    }

    fn open_under(
        &self,
        certificate: &[u8],
        signer: impl FnOnce(&T) -> PublicKey,
    ) -> Result<T, DocumentError> {
        if self.version > T::VERSION {
            return Err(DocumentError::Newer { kind: T::KIND, version: self.version });
        }
        let document = cbor::decode(&self.body)?;
        let message = Self::message(self.version, certificate, &self.body);
        if keys::verify(signer(&document), &message, &self.signature) {
            Ok(document)
        } else {
            Err(DocumentError::Forged(T::KIND))
        }
    }

    /// The certificate is signed too, or another home could certify the key and claim its words.
    fn message(version: u16, certificate: &[u8], body: &[u8]) -> Vec<u8> {
        let certificate = Hash::of(certificate).0;
        [b"porch ", T::KIND.as_bytes(), b"\0", &version.to_be_bytes(), &certificate, body].concat()
    }
}

/// The root key's word that a gateway speaks for its home.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Certificate {
    pub home: HomeId,
    pub gateway: PublicKey,
    /// 1 at `init`, and higher after each recovery.
    pub epoch: u16,
    /// Unix seconds. Settles a tie between two recoveries that did not know of each other.
    pub issued: u64,
}

impl Document for Certificate {
    const KIND: &'static str = "certificate";
}

impl Certificate {
    /// Whether this shuts out the gateway of `other`.
    pub fn supersedes(&self, other: &Self) -> bool {
        let rank =
            |certificate: &Self| (certificate.epoch, certificate.issued, certificate.gateway);
        self.home == other.home && rank(self) > rank(other)
    }
}

impl Signed<Certificate> {
    /// The certificate, if its home's root key signed it.
    pub fn verify(&self) -> Result<Certificate, DocumentError> {
        let certificate = self.open(|certificate| PublicKey(certificate.home.0))?;
        if certificate.epoch > Stamp::EPOCH_MAX {
            return Err(Malformed("epoch out of range".into()).into());
        }
        Ok(certificate)
    }
}

/// The root key's word that whoever holds `asker` is recovering `home` and may see its circle.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct RecoveryClaim {
    pub home: HomeId,
    pub asker: PublicKey,
}

impl Document for RecoveryClaim {
    const KIND: &'static str = "recovery claim";
}

/// The root key's word that a device may pair: the one with this key, or that waits at this mailbox.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct PairingClaim {
    pub subject: Hash,
}

impl Document for PairingClaim {
    const KIND: &'static str = "pairing claim";
}

/// A document signed by a gateway, with the certificate that ties the gateway to its home.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Attested<T> {
    certificate: Signed<Certificate>,
    document: Signed<T>,
}

impl<T: Document> Attested<T> {
    /// Signs `document` with the key of the gateway that `certificate` names.
    pub fn new(document: &T, certificate: &Signed<Certificate>, key: &SecretKey) -> Self {
        let document = Signed::new_under(&certificate.body, document, key);
        Self { certificate: certificate.clone(), document }
    }

    /// Who signed, and what. Whether that gateway is still current is the caller's question.
    pub fn open(&self) -> Result<(Certificate, T), DocumentError> {
        let certificate = self.certificate.verify()?;
        Ok((
            certificate,
            self.document.open_under(&self.certificate.body, |_| certificate.gateway)?,
        ))
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// A gateway of home number `home`, at `epoch`.
    pub(crate) fn gateway(home: u8, epoch: u16) -> (Signed<Certificate>, SecretKey) {
        let root = SecretKey::from_seed(&[home; 32]);
        let key = SecretKey::from_seed(&blake3::hash(&[home, epoch as u8]).into());
        let home = HomeId(root.public().0);
        let certificate = Certificate { home, gateway: key.public(), epoch, issued: 0 };
        (Signed::new(&certificate, &root), key)
    }

    #[test]
    fn believes_only_the_certified_gateway() {
        let ((certificate, key), (_, other_key)) = (gateway(1, 1), gateway(2, 1));
        let claim = RecoveryClaim { home: HomeId([0; 32]), asker: key.public() };
        assert_eq!(Attested::new(&claim, &certificate, &key).open().unwrap().1, claim);
        assert_eq!(
            Attested::new(&claim, &certificate, &other_key).open(),
            Err(DocumentError::Forged("recovery claim"))
        );
    }

    #[test]
    fn a_home_cannot_claim_the_words_of_another() {
        let ((certificate, key), root) = (gateway(1, 1), SecretKey::from_seed(&[2; 32]));
        let claim = RecoveryClaim { home: HomeId([0; 32]), asker: key.public() };
        let mut stolen = Attested::new(&claim, &certificate, &key);
        let own = Certificate { home: HomeId(root.public().0), ..certificate.verify().unwrap() };
        stolen.certificate = Signed::new(&own, &root);
        assert_eq!(stolen.open(), Err(DocumentError::Forged("recovery claim")));
    }

    #[test]
    fn a_gateway_cannot_certify_itself() {
        let (certificate, key) = gateway(1, 1);
        let raised = Certificate { epoch: 9, ..certificate.verify().unwrap() };
        assert_eq!(Signed::new(&raised, &key).verify(), Err(DocumentError::Forged("certificate")));
    }

    #[test]
    fn refuses_a_newer_version_by_name() {
        let newer = Signed { version: 2, ..gateway(1, 1).0 };
        assert_eq!(newer.verify(), Err(DocumentError::Newer { kind: "certificate", version: 2 }));
    }
}

//! Framing: a protocol version (2 bytes), a length (4), both big-endian, then that much CBOR.

use std::io;

use porch_core::{
    cbor::{self, Malformed},
    limits,
};
use serde::{Serialize, de::DeserializeOwned};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// The newest version of the protocols that we speak.
pub const VERSION: u16 = 1;

/// Why a message could not be read.
#[derive(Debug, thiserror::Error)]
pub enum FrameError {
    #[error("the other side speaks protocol version {0}, from a newer Porch; upgrade Porch here")]
    Newer(u16),
    #[error("a message of {0} bytes is over the limit")]
    TooLong(u32),
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error("the connection broke")]
    Io(#[from] io::Error),
}

/// A message as it travels.
pub fn encode<T: Serialize>(message: &T) -> Vec<u8> {
    let body = cbor::encode(message);
    [&VERSION.to_be_bytes()[..], &(body.len() as u32).to_be_bytes(), &body].concat()
}

/// Sends one message.
pub async fn write<T: Serialize>(
    stream: &mut (impl AsyncWrite + Unpin),
    message: &T,
) -> io::Result<()> {
    stream.write_all(&encode(message)).await?;
    stream.flush().await
}

/// Receives one message.
pub async fn read<T: DeserializeOwned>(
    stream: &mut (impl AsyncRead + Unpin),
) -> Result<T, FrameError> {
    read_at_most(stream, limits::MESSAGE_BYTES_MAX).await
}

/// Receives one message of at most `len_max` bytes.
pub async fn read_at_most<T: DeserializeOwned>(
    stream: &mut (impl AsyncRead + Unpin),
    len_max: usize,
) -> Result<T, FrameError> {
    let version = stream.read_u16().await?;
    if version > VERSION {
        return Err(FrameError::Newer(version));
    }
    let len = stream.read_u32().await?;
    if len as usize > len_max {
        return Err(FrameError::TooLong(len));
    }
    // The buffer grows with what arrives, so that a claimed length costs nothing.
    let mut body = Vec::new();
    stream.take(len.into()).read_to_end(&mut body).await?;
    if body.len() != len as usize {
        return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
    }
    Ok(cbor::decode(&body)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn refuses_what_it_cannot_read_by_name() {
        let sound = encode(&"hello");
        assert_eq!(read::<String>(&mut &sound[..]).await.unwrap(), "hello");
        let error = async |bytes: &[u8]| read::<String>(&mut &bytes[..]).await.unwrap_err();
        assert!(matches!(error(&[0, 2, 0, 0, 0, 0]).await, FrameError::Newer(2)));
        assert!(matches!(error(&[0, 1, 255, 0, 0, 0]).await, FrameError::TooLong(_)));
        assert!(matches!(error(&sound[..8]).await, FrameError::Io(_)));
        assert!(matches!(error(&encode(&7)).await, FrameError::Malformed(_)));
    }
}

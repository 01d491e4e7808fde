//! Why the network did not start, or a gateway was not reached.

use std::{io, net::SocketAddr};

use porch_core::text::printable;

/// Why the network did not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(
        "{protocol} port {} is already in use; stop the program that has it, or choose another with `porch-gateway config set listen.wan ADDRESS:PORT`",
        address.port()
    )]
    PortTaken { protocol: &'static str, address: SocketAddr },
    #[error("cannot listen on {address}: {cause}; check the setting listen.wan")]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("cannot announce `{}`: it is neither HOST:PORT nor a multiaddress", printable(.0))]
    BadAnnouncement(String),
    #[error("cannot meet at `{}`: it is not a relay's multiaddress", printable(.0))]
    BadRelay(String),
    #[error("cannot start the network: {0}")]
    Other(String),
}

/// Why no stream or connection came about.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum OpenError {
    #[error(
        "`{}` is not a gateway's address; copy the one that `porch-gateway status` shows there, or give HOST:PORT",
        printable(.0)
    )]
    BadAddress(String),
    #[error("no address is known for that gateway")]
    NoAddress,
    #[error("the name {} was not found", printable(.0))]
    UnknownName(String),
    #[error("the connection was refused; is the gateway running there?")]
    Refused,
    #[error("the gateway did not answer")]
    NoAnswer,
    #[error("another gateway answers at that address")]
    WrongGateway,
    #[error("that is this gateway's own address")]
    OwnAddress,
    #[error("the gateway there speaks another version of Porch's protocol; upgrade both")]
    OtherProtocol,
    #[error("the network has been stopped")]
    Stopped,
}

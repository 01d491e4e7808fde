//! The home's gateway as a store: QUIC, lanes, the ways from away, and mDNS.

/// Asking things of the home's gateway.
pub mod gateway;

/// Somebody's repository in a bucket or on a REST server.
pub mod remote;

/// Keeping friends' blocks for the gateway.
pub mod lending;

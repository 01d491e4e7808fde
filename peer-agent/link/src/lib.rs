//! The home's gateway as a store: QUIC, lanes, the ways from away, and mDNS.

/// Asking things of the home's gateway.
pub mod gateway;

/// Keeping friends' blocks for it.
pub mod lending;

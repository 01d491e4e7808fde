//! Why there is no connection to the gateway.

/// No gateway with the right key answered.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Unreachable {
    #[error(
        "cannot reach the gateway at {0}; check that `porch-gateway run` is running \
         and that this device is on the home's network. If the gateway has moved or was \
         recovered, run `porch reconnect ADDRESS`"
    )]
    Silent(String),
    #[error(
        "the gateway at {0} is not the one this device was paired with; if yours has moved, run \
         `porch reconnect ADDRESS`, or else `porch-gateway pair` there and `porch pair CODE` here"
    )]
    Stranger(String),
    #[error(
        "this device cannot open a network socket for {0}: {1}; allow porch in its firewall or \
         security program"
    )]
    NoSocket(String, String),
    #[error(
        "macOS bars Porch from the home's network; turn on porch, or the app that you run it in, \
         under System Settings > Privacy & Security > Local Network"
    )]
    Forbidden,
    /// The ways from away were no help either.
    #[error("{0}")]
    Elsewhere(String),
    /// The gateway turned this device down, so that trying again would not help.
    #[error("{0}")]
    Unwelcome(String),
}

//! Streams between homes, over libp2p

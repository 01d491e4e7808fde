//! Messages between gateways.

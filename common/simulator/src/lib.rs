//! Runs the policy on availability traces

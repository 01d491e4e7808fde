//! The gateway daemon: buffers, scatters, holds and repairs

/// Runs the command line.
pub fn main() -> std::process::ExitCode {
    std::process::ExitCode::FAILURE
}

//! The `porch` program.

fn main() -> std::process::ExitCode {
    porch_agent::main()
}

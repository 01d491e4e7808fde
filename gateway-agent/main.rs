//! The `porch-gateway` program.

fn main() -> std::process::ExitCode {
    porch_gateway::main()
}

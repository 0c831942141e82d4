//! The `knomes` command.

mod commands;
mod runtime;
mod settings;

fn main() -> std::process::ExitCode {
    commands::main()
}

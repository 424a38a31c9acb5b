//! The `icfd` command. It uses nothing but the public API of the library.

mod cli;

fn main() -> std::process::ExitCode {
    cli::main()
}

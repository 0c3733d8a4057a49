//! Dense 3D mapping from a camera recording.

use std::process::ExitCode;

fn main() -> ExitCode {
    ExitCode::from(smalti_cli::main(&Vec::from_iter(std::env::args_os()), None) as u8)
}

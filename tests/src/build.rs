//! Builds the command and the plugin libraries, which `cargo test` alone would leave missing or stale.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

/// The command and the libraries, built with the running test's profile.
pub(crate) struct Built {
    pub command: PathBuf,
    pub stock_libraries: Vec<PathBuf>,
    /// Those in `tests/plugins`.
    pub test_libraries: Vec<PathBuf>,
}

pub(crate) static BUILT: LazyLock<Built> = LazyLock::new(build);

/// The folder of the running test's profile, such as `target/debug`.
pub(crate) fn profile_dir() -> PathBuf {
    env::current_exe().unwrap().ancestors().nth(2).unwrap().to_owned()
}

fn build() -> Built {
    let profile_dir = profile_dir();
    let profile = profile_dir.file_name().unwrap().to_str().unwrap();
    // Cargo describes the test's own package to it. ring's build script watches these, and all of Zenoh would follow.
    let mut cargo = Command::new(env!("CARGO"));
    for name in env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
        if name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_") {
            cargo.env_remove(name);
        }
    }
    // The whole workspace with its examples gives dependencies the features that `cargo test` gave them.
    let output = cargo
        .current_dir(Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap())
        .args(["build", "--workspace", "--bin", "smalti", "--lib", "--examples"])
        .args(["--message-format", "json-render-diagnostics"])
        .args(["--profile", if profile == "debug" { "dev" } else { profile }])
        .arg("--target-dir")
        .arg(profile_dir.parent().unwrap())
        .output()
        .expect("cargo starts");
    assert!(output.status.success(), "the build failed:\n{}", String::from_utf8_lossy(&output.stderr));

    let messages = String::from_utf8(output.stdout).unwrap();
    let messages: Vec<Value> = messages.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
    let files = |crate_type: &'static str| {
        let has_type = move |message: &&Value| {
            message["target"]["crate_types"]
                .as_array()
                .is_some_and(|types| types.contains(&crate_type.into()))
        };
        let names = messages.iter().filter(has_type).filter_map(|message| message["filenames"].as_array());
        names.flatten().filter_map(Value::as_str).map(PathBuf::from)
    };
    let (test_libraries, stock_libraries) = files("cdylib")
        .filter(|file| file.extension() == Some(env::consts::DLL_EXTENSION.as_ref()))
        .partition(|file| file.parent().unwrap().ends_with("examples"));
    let command = files("bin").find(|file| file.ends_with("smalti")).expect("cargo names the command");
    Built { command, stock_libraries, test_libraries }
}

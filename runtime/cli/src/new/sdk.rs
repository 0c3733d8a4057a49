//! Where a new plugin gets the SDK from.

use std::path::{Path, PathBuf};

use miette::{Result, miette};
use serde_json::json;

/// The sources that this executable was built from, by their path in the workspace.
const SOURCES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/sdk.rs"));
/// The folder of a crate's own copy.
const COPY: &str = "smalti-sdk";
const LOCK: &str = "Cargo.lock";

pub enum Sdk {
    /// In the crate, which then needs nothing but crates.io.
    Copy,
    /// The root of a checkout.
    Checkout(String),
    Git(String),
}

/// Whether one of smalti's own crates has this name. A plugin by that name would hide a stock one, or not build.
pub fn has_crate(identifier: &str) -> bool {
    source(LOCK).contains(&format!("name = \"{}\"", identifier.replace('_', "-")))
        && identifier.starts_with("smalti")
}

fn source(path: &str) -> &'static str {
    SOURCES.iter().find(|(own, _)| *own == path).map_or("", |(_, text)| text)
}

impl Sdk {
    pub fn find(given: Option<&str>) -> Result<Self> {
        let Some(given) = given else { return Ok(Self::Copy) };
        if given.contains("://") {
            return Ok(Self::Git(given.into()));
        }
        let path = Path::new(given).canonicalize().ok();
        // Cargo does not know the short form of an SSH address.
        if let (None, Some((login, place))) =
            (&path, given.split_once(':').filter(|(login, _)| login.contains('@')))
        {
            return Ok(Self::Git(format!("ssh://{login}/{}", place.trim_start_matches('/'))));
        }
        let is_root = |folder: &&Path| folder.join("sdk/sdk/Cargo.toml").is_file();
        // The checkout's `sdk` and `sdk/sdk` are as likely to be named as its root.
        let root = path.as_deref().and_then(|path| path.ancestors().take(3).find(is_root)).map(PathBuf::from);
        root.and_then(|root| root.into_os_string().into_string().ok()).map(Self::Checkout).ok_or_else(|| {
            let help =
                "name a checkout of smalti or a git URL such as file:///srv/smalti.git, or leave --sdk out";
            miette!(help = help, "there is no smalti SDK in `{}`", given.escape_debug())
        })
    }

    /// Puts the dependencies into a manifest.
    pub fn fill(&self, text: &str) -> String {
        // A JSON string is a TOML string too.
        let dependency = |part: &str| match self {
            Self::Copy => format!("{{ path = \"{COPY}/sdk/{part}\" }}"),
            Self::Checkout(root) => format!("{{ path = {} }}", json!(format!("{root}/sdk/{part}"))),
            Self::Git(url) => format!("{{ git = {} }}", json!(url)),
        };
        let fill = |line: &str| match line.split_once("@SDK:") {
            Some((start, part)) => format!("{start}{}\n", dependency(part.trim_end_matches('@'))),
            None if line != "@EXCLUDE@" => format!("{line}\n"),
            None if matches!(self, Self::Copy) => format!("exclude = [\"{COPY}\"]\n"),
            None => String::new(),
        };
        text.lines().map(fill).collect()
    }

    /// The files that it adds to the crate. The lock starts it on the versions that smalti is tested with.
    pub fn files(&self) -> Vec<(String, String)> {
        let mut files = vec![(LOCK.into(), source(LOCK).into())];
        if matches!(self, Self::Copy) {
            let line =
                |line| if str::starts_with(line, "members = ") { "members = [\"sdk/*\"]" } else { line };
            files.extend(SOURCES.iter().filter(|(path, _)| *path != LOCK).map(|&(path, text)| {
                (format!("{COPY}/{path}"), text.lines().flat_map(|it| [line(it), "\n"]).collect())
            }));
        }
        files
    }
}

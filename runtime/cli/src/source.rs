//! A recording that a command reads without a graph.

use std::path::{Path, PathBuf};

use miette::{Result, miette};
use serde_json::{Map, Value, json};
use smalti_recording::{Options, Survey};
use smalti_runner::printable;
use smalti_runner::source::{Flags, NODE};

/// A recording that is read without a graph.
#[derive(clap::Args)]
pub struct Input {
    /// A recording: a folder, a bag, a .klg log or a video
    #[arg(value_name = "INPUT")]
    pub path: PathBuf,
    #[command(flatten)]
    pub flags: Flags,
    /// Change a parameter of the source, as in `smalti run`; may be repeated
    #[arg(long, value_name = "source.PARAM=VALUE", help_heading = "Source options")]
    pub set: Vec<String>,
}

impl Input {
    pub fn survey(&self) -> Result<Survey> {
        Survey::of(&self.path).map_err(report)
    }

    /// What the user says. Otherwise all that the recording has is read, but for poses.
    pub fn options(&self, survey: &Survey) -> Result<Options> {
        let mut params = Map::from_iter([("imu".into(), json!(true)), ("odometry".into(), json!(true))]);
        params.extend(survey.kind.map(|kind| ("kind".into(), json!(kind))));
        let parse = |params: &Map<_, _>| serde_json::from_value::<Options>(Value::Object(params.clone()));
        for assignment in &self.set {
            let help =
                "write `--set source.PARAM=VALUE`; `smalti nodes source.recording` lists the parameters";
            let parts =
                assignment.strip_prefix(NODE).and_then(|rest| rest.strip_prefix('.')?.split_once('='));
            let (name, text) =
                parts.ok_or_else(|| miette!(help = help, "cannot set `{}`", printable(assignment)))?;
            // What looks like a number or a list may still be a name.
            params.insert(name.into(), serde_json::from_str(text).unwrap_or(json!(text)));
            if let Err(error) = parse(&params) {
                params.insert(name.into(), json!(text));
                parse(&params)
                    .map_err(|_| miette!(help = help, "cannot set `{}`: {error}", printable(assignment)))?;
            }
        }
        params.extend(self.flags.given().map(|(param, _, value)| (param.into(), value)));
        parse(&params).map_err(report)
    }
}

/// An error of the recording's, in words that a terminal only shows.
pub fn report(error: impl std::fmt::Display) -> miette::Report {
    miette!("{}", printable(&format!("{error:#}")))
}

/// A path as a word of a shell command, in which it cannot pass for an option.
pub fn path_word(path: &Path) -> String {
    let is_like_an_option = path.as_os_str().as_encoded_bytes().starts_with(b"-");
    let path = Path::new(if is_like_an_option { "." } else { "" }).join(path);
    path.to_str().map_or_else(|| smalti_runner::command::quoted(path.as_os_str()), quoted)
}

/// One word for a POSIX shell.
pub fn quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-+=,./:@".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.into();
    }
    if !word.contains(char::is_control) {
        return format!("'{}'", word.replace('\'', r"'\''"));
    }
    let escaped = |c: char| match c {
        '\'' | '\\' => format!("\\{c}"),
        _ if c.is_control() => c.to_string().bytes().map(|byte| format!("\\{byte:03o}")).collect(),
        _ => c.into(),
    };
    format!("$'{}'", word.chars().map(escaped).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shell_reads_a_quoted_word_as_it_was() {
        for word in ["scan.bag", "", "my scan é", "it's $(echo x) `y` \\ *", "~", "a\nb\u{1b}7'\\"] {
            let script = format!("printf %s {}", quoted(word));
            assert!(!script.contains(char::is_control));
            let printed = std::process::Command::new("bash").args(["-c", &script]).output().unwrap().stdout;
            assert_eq!(String::from_utf8(printed).unwrap(), word);
        }
        assert_eq!(path_word("-x".as_ref()), "./-x");
    }
}

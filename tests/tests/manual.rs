//! The manual's links lead somewhere, and its commands work.

#![cfg(test)]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use smalti_tests::{Outcome, Sandbox};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
/// Folders that builds and runs make.
const GENERATED: [&str; 4] = ["target", "node_modules", "smalti-out", "data"];

/// The repository's files with one of these extensions, each with its text.
fn files(folder: &Path, extensions: &[&str]) -> Vec<(PathBuf, String)> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
        if name.starts_with('.') || GENERATED.contains(&name.as_str()) {
            continue;
        }
        if entry.file_type().unwrap().is_dir() {
            found.extend(files(&path, extensions));
        } else if extensions.contains(&name.rsplit('.').next().unwrap()) {
            found.push((path.clone(), String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned()));
        }
    }
    found.sort();
    found
}

fn pages() -> Vec<(PathBuf, String)> {
    files(Path::new(ROOT), &["md"])
}

/// What stands outside the code blocks.
fn prose(page: &str) -> impl Iterator<Item = &str> {
    page.split("```").step_by(2)
}

/// The code blocks that open with this line, such as `sh`.
fn blocks<'a>(page: &'a str, kind: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(kind)?.strip_prefix('\n'))
}

/// The anchors that GitHub gives a page's headings.
fn anchors(page: &str) -> Vec<String> {
    let headings = prose(page).flat_map(str::lines).filter(|line| line.starts_with('#'));
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && !matches!(c, '-' | '_'), "")
    };
    headings.map(anchor).collect()
}

fn leads_somewhere(page: &Path, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
    let has_anchor = || anchors(&fs::read_to_string(&target).unwrap()).iter().any(|it| it == anchor);
    target.exists() && (anchor.is_empty() || has_anchor())
}

/// Runs a script in the sandbox's working folder, with its `smalti` on the path.
fn shell(sandbox: &Sandbox, script: &str) -> Outcome {
    let smalti = sandbox.command([""; 0]);
    let mut shell = Command::new("sh");
    for (name, value) in smalti.get_envs() {
        match value {
            Some(value) => shell.env(name, value),
            None => shell.env_remove(name),
        };
    }
    shell.args(["-exc", &format!("PATH=\"${{0%/*}}:$PATH\"\n{script}")]).arg(smalti.get_program());
    Outcome::of(shell.current_dir(sandbox.path("")))
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let (mut checked, mut broken) = (0, Vec::new());
    for (path, page) in pages() {
        let links =
            prose(&page).flat_map(|text| text.split("](").skip(1)).filter_map(|it| it.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            checked += 1;
            if !leads_somewhere(&path, link) {
                broken.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert!(checked > 0 && broken.is_empty(), "broken links: {broken:#?}");
}

#[test]
fn every_page_that_the_code_names_exists() {
    let (mut checked, mut missing) = (0, Vec::new());
    for (path, text) in files(Path::new(ROOT), &["rs", "wgsl", "py", "sh", "js", "toml", "txt", "Makefile"]) {
        let words = text.split(|c: char| !c.is_alphanumeric() && !"/-._".contains(c));
        let names = words.map(|word| word.trim_end_matches('.'));
        for name in names.filter(|name| name.starts_with("docs/") && name.ends_with(".md")) {
            checked += 1;
            if !Path::new(ROOT).join(name).exists() {
                missing.push(format!("{}: {name}", path.display()));
            }
        }
    }
    assert!(checked > 0 && missing.is_empty(), "missing pages: {missing:#?}");
}

/// A page's `sh test` blocks run in order, in a folder that holds a short simulated `recording`.
#[test]
fn the_short_commands_succeed() {
    let scripts = pages().into_iter().map(|(path, page)| (path, String::from_iter(blocks(&page, "sh test"))));
    let scripts = Vec::from_iter(scripts.filter(|(_, script)| !script.is_empty()));
    assert!(!scripts.is_empty());
    for (path, script) in scripts {
        let sandbox = Sandbox::stock();
        if script.contains("recording") {
            sandbox.call("simulate recording --frames 16 --size 320x240").expect_status(0);
        }
        let outcome = shell(&sandbox, &script);
        assert_eq!(outcome.status, Some(0), "{}{outcome}", path.display());
    }
}

/// The other commands need a device, a network or minutes. With `--help` added, their words are still parsed.
#[test]
fn the_other_commands_use_only_flags_that_exist() {
    let sandbox = Sandbox::stock();
    let mut script = String::from("smalti() { command smalti \"$@\" --help > /dev/null; }\n");
    for (_, page) in pages() {
        for block in blocks(&page, "sh").map(|block| block.replace("\\\n", " ")) {
            let calls = block.lines().filter(|line| line.starts_with("smalti "));
            script.extend(calls.map(|call| format!("{}\n", call.trim_end_matches('&'))));
        }
    }
    assert!(script.lines().count() > 1);
    shell(&sandbox, &script).expect_status(0);
}

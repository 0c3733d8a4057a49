//! COLMAP as a child process.

use std::fs::File;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::Duration;

use smalti_os::process::{find_program, in_own_group, kill_group};
use smalti_sdk::anyhow;
use smalti_sdk::geometry::Camera;
use smalti_sdk::prelude::*;

use super::options::{Help, Job, Step};

const HOW_TO_INSTALL: &str = "install it with `sudo apt install colmap` or from https://colmap.github.io, \
    or name its executable with the `program` parameter; sfm.model and sfm.poses give priors without it";
const TESTED_VERSIONS: &str = "3.8, 3.13 or 4.2";
/// How often to ask whether the child has ended, or the run is stopping.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// An executable that has been seen to start, and to know the options that it will need.
pub struct Program {
    path: PathBuf,
    threads: usize,
    /// The help text of each step, in the order of `Step::ALL`.
    helps: Vec<Help>,
    host: Host,
}

impl Program {
    pub fn find(name: &Path, threads: Option<NonZeroUsize>, host: &Host) -> Result<Self> {
        let unusable =
            |cause| anyhow!("cannot run COLMAP as `{}`: {cause}; {HOW_TO_INSTALL}", name.display());
        let mut program = Self {
            // It must be absolute, since the child starts in another folder.
            path: find_program(name).ok_or_else(|| unusable("it was not found".into()))?,
            threads: threads.or(thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get),
            helps: Vec::new(),
            host: host.clone(),
        };
        for step in Step::ALL {
            let text = program.help_text(step).map_err(unusable)?;
            let (help, version) = (Help::parse(&text), version(&text).unwrap_or("of an unknown version"));
            if let Some(option) = step.lacking_option(&help) {
                bail!(
                    "`{}` is COLMAP {version}, and its {} has no option --{option}; name another release, such as \
                     {TESTED_VERSIONS}, with the `program` parameter, or run COLMAP yourself and use sfm.model",
                    name.display(),
                    step.command()
                );
            }
            if program.helps.is_empty() {
                info!("COLMAP {version}, at {}", program.path.display());
            }
            program.helps.push(help);
        }
        Ok(program)
    }

    /// Old releases print it as their output, and new ones as their log.
    fn help_text(&self, step: Step) -> Result<String, String> {
        let help = self.command(step).arg("-h").output().map_err(|error| error.to_string())?;
        let text = String::from_utf8_lossy(&[help.stdout, help.stderr].join(&b'\n')).into_owned();
        match help.status.success() {
            true => Ok(text),
            false => Err(format!("{} ({})", text.trim_end().lines().last().unwrap_or_default(), help.status)),
        }
    }

    /// Runs one of COLMAP's commands in `folder`, and adds its output to `log`.
    pub fn run(
        &self,
        step: Step,
        camera: Camera,
        features: u32,
        folder: &Path,
        mut log: &File,
    ) -> io::Result<ExitStatus> {
        if self.host.is_stopping() {
            return Err(io::ErrorKind::Interrupted.into());
        }
        let options =
            step.arguments(&Job { camera, features, threads: self.threads }, &self.helps[step as usize]);
        writeln!(log, "$ colmap {} {}", step.command(), options.join(" "))?;
        // Through a pipe, so that if this process is killed outright, the child's next line ends it too.
        let (mut output, pipe) = io::pipe()?;
        let mut child = in_own_group(self.command(step).args(options).current_dir(folder))
            .stdout(pipe.try_clone()?)
            .stderr(pipe)
            .spawn()?;
        thread::scope(|scope| {
            scope.spawn(move || io::copy(&mut output, &mut log));
            self.wait(&mut child)
        })
    }

    fn wait(&self, child: &mut Child) -> io::Result<ExitStatus> {
        while !self.host.is_stopping() {
            match child.try_wait()? {
                Some(status) => return Ok(status),
                None => thread::sleep(POLL_INTERVAL),
            }
        }
        // The whole group, as the executable may be a script that has started the real one.
        kill_group(child)?;
        child.wait()
    }

    fn command(&self, step: Step) -> Command {
        let mut command = Command::new(&self.path);
        command.arg(step.command()).stdin(Stdio::null());
        command.env("QT_QPA_PLATFORM", "offscreen").env("OMP_NUM_THREADS", self.threads.to_string());
        command
    }
}

/// The number after the first `COLMAP` in a help text.
fn version(help: &str) -> Option<&str> {
    let word = help.split_whitespace().skip_while(|&word| word != "COLMAP").nth(1)?;
    word.starts_with(|c: char| c.is_ascii_digit()).then_some(word)
}

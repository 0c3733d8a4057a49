//! A call of the command that is still going on.

use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStderr, Command, Stdio};

/// A command for a test to interrupt. It is killed if the test fails.
pub struct Running {
    child: Child,
    log: Lines<BufReader<ChildStderr>>,
}

impl Running {
    /// Starts `command`, and waits until it logs `text`.
    pub fn until(command: &mut Command, text: &str) -> Self {
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut running = Self { log: BufReader::new(child.stderr.take().unwrap()).lines(), child };
        running.wait_for(text);
        running
    }

    /// Waits until it logs `text`.
    pub fn wait_for(&mut self, text: &str) {
        assert!(self.log.any(|line| line.unwrap().contains(text)), "the run ended without saying {text:?}");
    }

    /// Sends it a signal, such as `INT` for Ctrl-C.
    pub fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    }

    /// Waits for its exit status.
    pub fn status(&mut self) -> Option<i32> {
        self.child.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

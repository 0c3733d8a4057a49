//! This process and its children.

use std::path::{self, Path, PathBuf};
use std::process::{Child, Command};
use std::{env, io};

/// The absolute path of a program. A bare name is looked for on the `PATH`.
pub fn find_program(name: &Path) -> Option<PathBuf> {
    const ENDINGS: &[&str] = if cfg!(windows) { &[".exe", ".bat", ".cmd", ""] } else { &[""] };
    let found = match name.components().count() {
        1 => env::split_paths(&env::var_os("PATH")?).find_map(|folder| {
            let with_ending = |ending| {
                let mut path = folder.join(name);
                path.as_mut_os_string().push(ending);
                path
            };
            ENDINGS.iter().map(with_ending).find(|path| path.is_file())
        }),
        _ => Some(name.to_owned()).filter(|path| path.exists()),
    };
    path::absolute(found?).ok()
}

/// Has the child lead a process group of its own, which the terminal's Ctrl-C does not reach.
pub fn in_own_group(command: &mut Command) -> &mut Command {
    cfg_select! {
        unix => std::os::unix::process::CommandExt::process_group(command, 0),
        windows => {
            const CREATE_NEW_PROCESS_GROUP: u32 = 0x200;
            std::os::windows::process::CommandExt::creation_flags(command, CREATE_NEW_PROCESS_GROUP)
        }
    }
}

/// Kills a child that was started [`in_own_group`], and every process that it has started.
pub fn kill_group(child: &mut Child) -> io::Result<()> {
    cfg_select! {
        unix => {
            use rustix::process::{Pid, Signal, kill_process_group};
            Ok(kill_process_group(Pid::from_child(child), Signal::KILL)?)
        }
        windows => {
            let tree = Command::new("taskkill").args(["/F", "/T", "/PID", &child.id().to_string()]).output();
            if tree.is_ok_and(|it| it.status.success()) { Ok(()) } else { child.kill() }
        }
    }
}

/// Lets other threads run before the calling one, on Linux. Elsewhere `nice` would slow the whole process.
pub fn lower_thread_priority() {
    #[cfg(target_os = "linux")]
    {
        const NICENESS: i32 = 8;
        // If it is refused, the thread keeps its priority, which does no harm.
        let _ = rustix::process::nice(NICENESS);
    }
}

/// The first word after `key` in the kernel's account of this process.
#[cfg(target_os = "linux")]
pub(crate) fn status(key: &str) -> Option<String> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    status.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next()).map(String::from)
}

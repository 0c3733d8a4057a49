//! `smalti convert`: any recording as a TUM folder.

use std::path::{Path, PathBuf};

use miette::{IntoDiagnostic, Result, miette};
use smalti_os::signals::Signals;
use smalti_recording::{Recording, Sensor, Shot, TumFolder};
use smalti_runner::exit::{Error, Exit, OrExit};
use smalti_runner::printable;
use tracing::info;

use crate::source::{Input, path_word, report};
use crate::terminal::Terminal;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The folder to write: a new one or an empty one
    #[arg(required_unless_present = "out")]
    folder: Option<PathBuf>,
    /// The same, as in `smalti run`
    #[arg(short, long, value_name = "DIR", conflicts_with = "folder")]
    out: Option<PathBuf>,
}

pub fn run(Args { input, folder, out }: Args, terminal: &Terminal) -> Result<(), Error> {
    let out = folder.or(out).unwrap_or_default();
    check_empty(&out).or_exit(Exit::Refused)?;
    let options = input.survey().and_then(|survey| input.options(&survey)).or_exit(Exit::Refused)?;
    let recording = Recording::open(&input.path, &options).map_err(report).or_exit(Exit::Refused)?;
    recording.facts().iter().for_each(|(label, text)| info!("{label}: {}", printable(text)));
    let signals = Signals::catch(Exit::Interrupted as i32).into_diagnostic().or_exit(Exit::Failed)?;

    let mut writer = TumFolder::new(&out, recording.median_depth_m());
    let (mut frames, mut readout_s) = (0, 0.0);
    let written = terminal.frame_bar(recording.length()).wrap_iter(recording).try_for_each(|moment| {
        let moment = moment.map_err(report).or_exit(Exit::Failed)?;
        writer.add(&moment).map_err(report).or_exit(Exit::Failed)?;
        frames += 1;
        if let Shot::Frame(frame) = &moment.shot {
            readout_s = frame.readout_s;
        }
        if signals.ask_to_stop() {
            return Err(Error::new(miette!("interrupted before the end of the input"), Exit::Interrupted));
        }
        Ok(())
    });
    terminal.bar.finish_and_clear();
    // The frames before a failure are a recording too.
    let finished = writer.finish().map_err(report).or_exit(Exit::Failed);
    if finished.is_ok() && frames > 0 {
        let shutter =
            if readout_s == 0.0 { String::new() } else { format!(" --set source.readout_s={readout_s}") };
        let mask = if options.mask.is_some() && options.kind == Sensor::Rgbd { " --mask mask" } else { "" };
        let posed = options.kind.posed_graph().filter(|_| options.poses.is_some());
        let (graph, out) = (posed.unwrap_or(options.kind.usual_graph()), path_word(&out));
        info!(
            "Wrote {frames} frame{}. To run: smalti run {graph} {out}{shutter}{mask}",
            if frames == 1 { "" } else { "s" }
        );
    }
    written.and(finished)
}

fn check_empty(out: &Path) -> Result<()> {
    let is_empty = out.read_dir().map_or(!out.exists(), |mut entries| entries.next().is_none());
    let shown = printable(&out.to_string_lossy());
    if is_empty {
        Ok(())
    } else {
        Err(miette!(help = "name a new or empty folder", "{shown} is in use already"))
    }
}

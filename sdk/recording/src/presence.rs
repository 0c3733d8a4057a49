//! Tells a recording that was damaged from one that went away while it was being read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use smalti_formats::Error;

use crate::paths::children;
use crate::raw::RawRecording;

/// The input's files as they were when it was opened.
pub(crate) struct Presence {
    lengths: BTreeMap<PathBuf, u64>,
    /// The input, if it is one file. A reader may mistake its being truncated for its end.
    whole: Option<PathBuf>,
    /// The first file that could not be read because it had gone.
    gone: Option<PathBuf>,
}

impl Presence {
    pub fn of(raw: &RawRecording) -> Self {
        let raw_images =
            raw.raw_frames().flat_map(|raw_frame| raw_frame.partner.iter().chain([&raw_frame.lead]));
        let files =
            raw_images.map(|it| it.name.clone()).chain(children(&raw.input)).chain([raw.input.clone()]);
        let lengths = BTreeMap::from_iter(files.filter_map(|file| Some((file.clone(), length(&file)?))));
        Self { whole: Some(raw.input.clone()).filter(|it| lengths.contains_key(it)), lengths, gone: None }
    }

    /// Finds whether a fault is that of a file which has gone, or has become shorter.
    pub fn examine(&mut self, fault: &Error) {
        let name = fault.file.to_string_lossy();
        // A part of a file is named in brackets after it.
        let wholes = name.match_indices(" (").map(|(end, _)| Path::new(&name[..end]));
        let has_gone = |file: &&Path| self.lengths.get(*file).is_some_and(|&was| length(file) < Some(was));
        if self.gone.is_none() {
            self.gone = fault.file.ancestors().chain(wholes).find(has_gone).map(Into::into);
        }
    }

    pub fn conclude(&self) -> Result<(), Error> {
        let is_cut = |file: &&PathBuf| length(file).is_some_and(|now| now < self.lengths[*file]);
        self.gone.as_ref().or(self.whole.as_ref().filter(is_cut)).map_or(Ok(()), |file| {
            Err(Error::new(file, "it was removed or cut short during the run, so the result lacks frames")
                .remedy("restore the recording or reconnect its disk, and run again"))
        })
    }
}

fn length(file: &Path) -> Option<u64> {
    file.metadata().ok().filter(|it| it.is_file()).map(|it| it.len())
}

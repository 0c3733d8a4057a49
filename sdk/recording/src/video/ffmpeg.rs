//! Runs `ffmpeg`, which sends each frame as a PPM or PGM image and logs its time.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStderr, ChildStdout, Command, Stdio};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use smalti_formats::image::ImageFile;
use smalti_formats::{Error, Result, limits};

use crate::damage::{Damage, Kind};
use crate::raw_image::{Pixels, RawImage, part_of};

/// Containers of video alone. A playlist that is called `.mp4` would make ffmpeg open whatever it names.
const DEMUXERS: &str =
    "mov,matroska,avi,mpeg,mpegts,mpegvideo,asf,flv,ogg,h264,hevc,mjpeg,jpeg_pipe,yuv4mpegpipe,nut,mxf,gif";
/// It logs each frame's time in microseconds. Then the frames are set a second apart, for an output of one
/// frame a second: so no version of ffmpeg drops or repeats any to even out their rate.
const FILTERS: &str = "settb=1/1000000,showinfo,setpts=N/TB";
/// A frame's time is logged before the frame is sent, so this wait ends only if the log's form has changed.
const PATIENCE: Duration = Duration::from_secs(30);
const MAX_HEADER_LINE: u64 = 64;
/// How ffmpeg exits after a signal that it caught, and after several.
const SIGNALLED: [i32; 2] = [255, 123];
/// Any other focal length in the metadata is taken for a mistake.
const LENSES_MM: std::ops::RangeInclusive<f64> = 10.0..=200.0;

/// One stream of pictures in a file.
#[derive(Debug, PartialEq)]
pub(crate) struct Track {
    pub file: PathBuf,
    index: usize,
    pub codec: String,
    pub is_depth: bool,
    pub size: Option<[u32; 2]>,
    pub rate_hz: Option<f64>,
    /// By the duration and the rate.
    pub frames: Option<usize>,
    /// The focal length in the file's metadata, as for 35 mm film.
    pub focal_mm: Option<f64>,
}

impl Track {
    pub fn name(&self) -> String {
        part_of(&self.file, format_args!("track {}", self.index)).display().to_string()
    }
}

fn start(file: &Path, input: &[&str], output: &[&str]) -> Result<Child> {
    // With its protocol named, no file name can pass for an option, an address or another protocol.
    let mut url = OsString::from("file:");
    url.push(file);
    let mut command = Command::new("ffmpeg");
    command.args(["-nostdin", "-hide_banner", "-nostats", "-loglevel", "level+info"]);
    command.args(input);
    command.args(["-protocol_whitelist", "file", "-format_whitelist", DEMUXERS, "-i"]).arg(url).args(output);
    command.env("AV_LOG_FORCE_NOCOLOR", "1").env_remove("FFREPORT");
    // In a group of its own it is spared the terminal's Ctrl-C, which would look like a damaged file.
    smalti_os::process::in_own_group(&mut command);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().map_err(|error| {
        let cause = match error.kind() {
            io::ErrorKind::NotFound => {
                "video is read by the program `ffmpeg`, which is not on the PATH".into()
            }
            _ => format!("cannot start `ffmpeg`: {error}"),
        };
        Error::new(file, cause).remedy("install ffmpeg, or save the frames as images and name their folder")
    })
}

/// At least one.
pub(crate) fn tracks(file: &Path) -> Result<Vec<Track>> {
    // Without an output, ffmpeg describes the input and fails.
    let output = start(file, &[], &[])?.wait_with_output().map_err(|error| Error::reading(file, &error))?;
    let log = String::from_utf8_lossy(&output.stderr);
    let tracks = described(file, &log);
    if tracks.is_empty() {
        let complaint = log.lines().filter(|line| !line.contains("output file")).find_map(complaint);
        let cause = format!("ffmpeg finds no video in it ({})", complaint.unwrap_or("it has no video track"));
        return Err(Error::new(file, cause).remedy("check that it plays, and copy or export it again"));
    }
    Ok(tracks)
}

fn described(file: &Path, log: &str) -> Vec<Track> {
    let lines = || log.lines().map(|line| line.trim_start_matches("[info]").trim_start());
    let duration_s = lines().find_map(|line| {
        let mut parts = line.strip_prefix("Duration: ")?.split(',').next()?.split(':');
        parts.try_fold(0.0, |sum, part| Some(60.0 * sum + part.parse::<f64>().ok()?))
    });
    let focal_mm = lines().find_map(|line| {
        let (_, value) = line.split_once(':').filter(|(key, _)| key.contains("focal_length.35mm"))?;
        value.trim().parse().ok().filter(|it| LENSES_MM.contains(it))
    });
    let track = |line: &str| {
        let (id, details) = line.strip_prefix("Stream #0:")?.split_once(": Video: ")?;
        let words = Vec::from_iter(details.split([' ', ',', '(']).filter(|word| !word.is_empty()));
        let size = words.iter().find_map(|word| {
            let (width, height) = word.split_once('x')?;
            Some([width.parse().ok().filter(|&width| width > 0)?, height.parse().ok()?])
        });
        let rate_hz: Option<f64> =
            words.windows(2).find(|it| it[1] == "fps").and_then(|it| it[0].parse().ok());
        Some(Track {
            file: file.into(),
            index: id.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()?,
            codec: words.first()?.to_string(),
            is_depth: words.iter().any(|word| word.starts_with("gray16")),
            size,
            rate_hz,
            focal_mm,
            frames: duration_s
                .zip(rate_hz)
                .map(|(duration_s, rate_hz)| (duration_s * rate_hz).round() as usize),
        })
    };
    lines().filter(|line| !line.contains("(attached pic)")).filter_map(track).collect()
}

/// What a line of the log says, if it is an error.
fn complaint(line: &str) -> Option<&str> {
    ["[error] ", "[fatal] "].iter().find_map(|level| Some(line.split_once(level)?.1.trim()))
}

/// The frames of a track. An error is its last item, and follows all that could be decoded.
pub(crate) struct Frames {
    file: PathBuf,
    child: Child,
    images: BufReader<ChildStdout>,
    times: Receiver<f64>,
    /// The thread that reads ffmpeg's log, and returns its first error. It is absent once the frames have ended.
    listener: Option<JoinHandle<Option<String>>>,
    count: usize,
}

pub(crate) fn frames(track: &Track) -> Result<Frames> {
    decode(track, &[])
}

/// The same of an MP4 file, with the frames that its edit list hides. iOS hides those from before time zero.
pub(crate) fn every_stored_frame(track: &Track) -> Result<Frames> {
    decode(track, &["-ignore_editlist", "1"])
}

fn decode(track: &Track, input: &[&str]) -> Result<Frames> {
    let (codec, pixels) = if track.is_depth { ("pgm", "gray16be") } else { ("ppm", "rgb24") };
    let map = format!("0:{}", track.index);
    let output = [
        "-map",
        &map,
        "-vf",
        FILTERS,
        "-r",
        "1",
        "-c:v",
        codec,
        "-pix_fmt",
        pixels,
        "-f",
        "image2pipe",
        "pipe:1",
    ];
    let mut child = start(&track.file, input, &output)?;
    let pipes = child.stdout.take().zip(child.stderr.take());
    let (images, log) = pipes.ok_or_else(|| Error::new(&track.file, "ffmpeg has no pipes"))?;
    let (sender, times) = channel();
    let listener = Some(thread::spawn(move || listen(log, &sender)));
    Ok(Frames { file: track.file.clone(), child, images: BufReader::new(images), times, listener, count: 0 })
}

fn listen(log: ChildStderr, times: &Sender<f64>) -> Option<String> {
    let mut first_complaint = None;
    for line in BufReader::new(log).split(b'\n').map_while(io::Result::ok) {
        let line = String::from_utf8_lossy(&line);
        match logged_time(&line) {
            Some(time) => times.send(time).ok()?,
            None => first_complaint = first_complaint.or_else(|| complaint(&line).map(String::from)),
        }
    }
    first_complaint
}

/// The seconds in `[Parsed_showinfo_1 @ 0x55] [info] n: 2 pts: 66667 pts_time:0.066667`, or NaN for `NOPTS`.
fn logged_time(line: &str) -> Option<f64> {
    let (_, fields) = line.split_once("[Parsed_showinfo")?.1.split_once(" n:")?;
    let microseconds = fields.split_once(" pts:")?.1.split_whitespace().next()?;
    Some(microseconds.parse().unwrap_or(f64::NAN) / 1e6)
}

impl Frames {
    fn read(&mut self) -> Result<Option<RawImage>> {
        let name = part_of(&self.file, format_args!("frame {}", self.count));
        let Some(bytes) = read_image(&mut self.images, &name)? else { return Ok(None) };
        let time =
            self.times.recv_timeout(PATIENCE).ok().filter(|time| time.is_finite()).ok_or_else(|| {
                Error::new(&name, "ffmpeg gives no time for it").remedy("save the video as MP4 or MKV")
            })?;
        let pixels = Pixels::File(ImageFile::from_bytes(&name, bytes)?);
        self.count += 1;
        Ok(Some(RawImage::in_memory(time, name, self.count - 1, pixels)))
    }

    /// Waits for ffmpeg, which has sent all that it will.
    fn verdict(&mut self, listener: JoinHandle<Option<String>>) -> Option<Damage> {
        let failure = self.child.wait().ok().filter(|status| !status.success());
        if let Some(status) = failure.filter(|it| it.code().is_none_or(|code| SIGNALLED.contains(&code))) {
            let cause =
                format!("ffmpeg was killed after {} frames ({status}), so the rest is missing", self.count);
            let error = Error::new(&self.file, cause)
                .remedy("run again; the system kills programs when memory runs out");
            return Some(Damage(Kind::Killed, error));
        }
        let complaint = listener.join().ok().flatten().or(failure.map(|status| status.to_string()))?;
        let cause =
            format!("it is damaged or cut short, and ffmpeg decoded {} frames ({complaint})", self.count);
        Some(Damage::of_record(Error::new(&self.file, cause)))
    }
}

/// One PPM or PGM file, whose header has three lines.
fn read_image(pipe: &mut impl BufRead, name: &Path) -> Result<Option<Vec<u8>>> {
    let (mut bytes, failed) = (Vec::new(), |error| Error::reading(name, &error));
    for _ in 0..3 {
        pipe.take(MAX_HEADER_LINE).read_until(b'\n', &mut bytes).map_err(failed)?;
    }
    let header = String::from_utf8_lossy(&bytes);
    let (pixel_bytes, width, height) = match header.split_whitespace().collect::<Vec<_>>()[..] {
        // The pipe has ended, and ffmpeg's status tells why.
        [] | [_] | [_, _] | [_, _, _] if bytes.len() < MAX_HEADER_LINE as usize => return Ok(None),
        ["P6", width, height, "255"] => (3, width, height),
        ["P5", width, height, "65535"] => (2, width, height),
        _ => return Err(Error::new(name, "ffmpeg sent something that is not an image")),
    };
    let size @ [width, height] = [width, height].map(|side| side.parse().unwrap_or(0));
    limits::check_image(name, size)?;
    let start = bytes.len();
    bytes.resize(start + pixel_bytes * width as usize * height as usize, 0);
    match pipe.read_exact(&mut bytes[start..]) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
        outcome => outcome.map(|()| Some(bytes)).map_err(failed),
    }
}

impl Iterator for Frames {
    type Item = std::result::Result<RawImage, Damage>;

    fn next(&mut self) -> Option<Self::Item> {
        let listener = self.listener.take()?;
        match self.read() {
            Ok(Some(raw_image)) => {
                self.listener = Some(listener);
                Some(Ok(raw_image))
            }
            Ok(None) => self.verdict(listener).map(Err),
            Err(error) => Some(Err(Damage::of_record(error))),
        }
    }
}

impl Drop for Frames {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = (self.child.kill(), self.child.wait());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_gives_tracks_and_times() {
        let log = "[info]   Duration: 00:01:00.50, start: 0.000000, bitrate: 9 kb/s\n\
            [info]   Stream #0:0[0x1](und): Video: h264 (High) (avc1 / 0x31637661), yuv420p(tv), 64x48 [SAR 1:1], 30 fps\n\
            [info]       com.apple.quicktime.camera.focal_length.35mm_equivalent: 26\n\
            [info]   Stream #0:1: Audio: aac, 44100 Hz\n\
            [info]   Stream #0:2(eng): Video: rawvideo (b16g / 0x67363162), gray16be, 32x24, 10 fps, 10 tbr\n\
            [info]   Stream #0:3: Video: mjpeg, yuvj420p, 600x600, 90k tbr (attached pic)";
        assert_eq!(described("a.mkv".as_ref(), log)[0].focal_mm, Some(26.0));
        let seen = |track: Track| (track.index, track.is_depth, track.size, track.frames);
        let tracks = Vec::from_iter(described("a.mkv".as_ref(), log).into_iter().map(seen));
        assert_eq!(tracks, [(0, false, Some([64, 48]), Some(1815)), (2, true, Some([32, 24]), Some(605))]);
        assert_eq!(
            logged_time("[Parsed_showinfo_1 @ 0x5] [info] n:  12 pts:1500000 pts_time:1.5"),
            Some(1.5)
        );
        assert_eq!(logged_time("[Parsed_showinfo_1 @ 0x5] [info] config in time_base: 1/1000000"), None);
    }
}

//! `output.photos`.
//!
//! It is a node of its own since the report waits for fusion: with every frame on an edge into that, the source could
//! not run as far ahead.

mod album;

use serde::{Deserialize, Serialize};
use smalti_sdk::geometry::Camera;
use smalti_sdk::messages::{Frame, Mask, Stamp, StereoFrame};
use smalti_sdk::prelude::*;

pub use self::album::Album;
use crate::image::{Image, indexed_url};

const FRAME: Optional<Frame> = Optional::new("frame", "The input.");
const PAIR: Optional<StereoFrame> =
    Optional::new("pair", "Or a stereo pair, of which the left image is taken.");
const MASKS: List<Mask> = List::new("masks", "The pixels that are left out of those frames.");
const PHOTO: Output<Photo> = Output::new("photo", "A small picture of some frames, for `output.report`.");

/// The frames from one photograph to the next, at first.
const LEAST_SPACING: u64 = 3;
/// The spacing grows by one after this many frames, since the report keeps only so many photographs.
const SPACING_GROWS_AFTER: u64 = 100;
/// A masked pixel is drawn by the first of these whose flags it has. `page/moment.js` names them in this order.
const FLAGS: [u8; 4] = [Mask::UNTRUSTED | Mask::UNMAPPED, Mask::UNTRUSTED, Mask::UNMAPPED, Mask::COLOURLESS];
/// Their colours, and that of a pixel with none.
const PALETTE: [[u8; 4]; 5] =
    [[255, 70, 90, 150], [214, 112, 255, 150], [255, 197, 61, 150], [108, 155, 255, 150], [0; 4]];

/// One frame, as the page shows it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Photo {
    pub stamp: Stamp,
    /// A `data:` URL of its colour, or else of its depth.
    picture: String,
    /// One of its masked pixels, to lay over that.
    mask: Option<String>,
    /// The share of the pixels that is drawn for each of [`FLAGS`].
    masked: [f32; 4],
}

impl Message for Photo {
    const TYPE: &str = "smalti.report.Photo";
}

impl Photo {
    /// A frame without images has none.
    pub fn of(frame: &Frame, masks: &[Mask]) -> Result<Option<Self>> {
        let image = match (&frame.colour, &frame.depth) {
            (Some(colour), _) => Image::of_colour(&frame.camera, colour)?,
            (None, Some(depth)) => Image::of_depth(&frame.camera, depth)?,
            (None, None) => return Ok(None),
        };
        let [width, height] = image.size;
        let flags = Mask::union(masks, frame.stamp, &Camera { width, height, ..frame.camera });
        let kind =
            |flags: &u8| FLAGS.iter().position(|&flag| flags & flag == flag).unwrap_or(FLAGS.len()) as u8;
        let kinds = Vec::from_iter(flags.iter().flatten().map(kind));
        let share = |kind| kinds.iter().filter(|&&it| it == kind).count() as f32 / image.pixels.len() as f32;
        let masked = [0, 1, 2, 3].map(share);
        let mask = (masked != [0.0; 4]).then(|| indexed_url(image.size, &kinds, &PALETTE)).transpose()?;
        Ok(Some(Self { stamp: frame.stamp, picture: image.to_url()?, mask, masked }))
    }
}

/// Makes the report's photographs.
pub struct Photos {
    /// The first tick at which another is due.
    due: u64,
}

impl Node for Photos {
    const TYPE: &str = "output.photos";
    const ABOUT: &str = "Makes small pictures of some frames and of their masks, for report.html.\n\n\
        It takes every third frame at first, and fewer as the run goes on. It is idle if nothing reads them.";
    const PORTS: &[Port] = ports![FRAME, PAIR, MASKS, PHOTO];
    type Params = NoParams;

    fn new(_: NoParams, host: &Host) -> Result<Self> {
        Ok(Self { due: if host.is_wired(PHOTO) { 0 } else { u64::MAX } })
    }

    fn tick(&mut self, tick: &mut Tick) -> Result<()> {
        if tick.index() < self.due {
            return Ok(());
        }
        let left = |pair: StereoFrame| Frame {
            colour: Some(pair.left.image),
            ..Frame::blank(pair.stamp, pair.left.lens.camera)
        };
        let Some(frame) = tick.read(FRAME)?.or(tick.read(PAIR)?.map(left)) else { return Ok(()) };
        let Some(photo) = Photo::of(&frame, &tick.read(MASKS)?)? else { return Ok(()) };
        self.due = tick.index() + LEAST_SPACING + tick.index() / SPACING_GROWS_AFTER;
        tick.write(PHOTO, &photo)
    }
}

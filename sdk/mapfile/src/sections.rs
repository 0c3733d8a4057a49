//! The container: a signature, a version, and sections with checksums.

use std::io::{self, Read, Write};

use crc32fast::Hasher;

use crate::fields::Payload;

pub(crate) const SIGNATURE: [u8; 8] = *b"\x89SMALTI\n";
/// The newest version that can be read, and the one that is written.
pub(crate) const VERSION: u32 = 1;
pub(crate) const MAX_SECTION_BYTES: u32 = 256 << 20;

/// A section's name. One that starts with a lower-case letter may be skipped by a reader that does not know it.
pub(crate) type Tag = [u8; 4];
pub(crate) const HEAD: Tag = *b"HEAD";
pub(crate) const OFFSET: Tag = *b"offs";
pub(crate) const POSES: Tag = *b"POSE";
pub(crate) const KEYFRAME: Tag = *b"KEYF";
pub(crate) const EDGES: Tag = *b"edge";
pub(crate) const BASE: Tag = *b"BASE";
pub(crate) const TILES: Tag = *b"TILE";
pub(crate) const SURFELS: Tag = *b"SURF";
pub(crate) const END: Tag = *b"DONE";
const KNOWN: [Tag; 9] = [HEAD, OFFSET, POSES, KEYFRAME, EDGES, BASE, TILES, SURFELS, END];

/// Why a file cannot be read.
#[derive(Debug)]
pub(crate) enum Fault {
    NotAMap,
    /// It has this, which a later smalti wrote.
    Newer(String),
    Cut,
    Damaged(String),
    Unreadable(io::Error),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Cut } else { Self::Unreadable(error) }
    }
}

/// Each checksum covers the whole file so far, but for earlier checksums. So a section that is missing, repeated
/// or out of place is noticed too.
pub(crate) struct SectionWriter<W> {
    sink: W,
    checksum: Hasher,
    pub bytes: u64,
}

impl<W: Write> SectionWriter<W> {
    pub fn start(sink: W) -> io::Result<Self> {
        let mut writer = Self { sink, checksum: Hasher::new(), bytes: 0 };
        writer.put(&[&SIGNATURE, &VERSION.to_le_bytes()])?;
        Ok(writer)
    }

    pub fn section(&mut self, tag: Tag, Payload(payload): &Payload) -> io::Result<()> {
        let length = u32::try_from(payload.len()).ok().filter(|&length| length <= MAX_SECTION_BYTES);
        let length = length.ok_or_else(|| io::Error::other("a section would be larger than 256 MiB"))?;
        self.put(&[&tag, &length.to_le_bytes(), payload])?;
        self.bytes += 4;
        self.sink.write_all(&self.checksum.clone().finalize().to_le_bytes())
    }

    fn put(&mut self, parts: &[&[u8]]) -> io::Result<()> {
        parts.iter().try_for_each(|part| {
            self.checksum.update(part);
            self.bytes += part.len() as u64;
            self.sink.write_all(part)
        })
    }
}

/// Holds one section at a time.
pub(crate) struct SectionReader<R> {
    source: R,
    checksum: Hasher,
    /// Where the present section starts, and where the next does.
    span: [u64; 2],
    pub tag: Tag,
    pub payload: Vec<u8>,
}

impl<R: Read> SectionReader<R> {
    /// Checks the signature and the version, and reads the first section.
    pub fn start(mut source: R) -> Result<Self, Fault> {
        let mut start = Vec::new();
        source.by_ref().take(12).read_to_end(&mut start)?;
        if !start.iter().zip(SIGNATURE).all(|(&found, expected)| found == expected) {
            return Err(Fault::NotAMap);
        }
        let version = start.get(8..).and_then(<[u8]>::first_chunk).ok_or(Fault::Cut)?;
        match u32::from_le_bytes(*version) {
            0 => return Err(Fault::Damaged("its version is 0".into())),
            VERSION => {}
            newer => return Err(Fault::Newer(format!("version {newer} of the format"))),
        }
        let mut checksum = Hasher::new();
        checksum.update(&start);
        let mut reader = Self { source, checksum, span: [0, 12], tag: HEAD, payload: Vec::new() };
        reader.advance()?;
        Ok(reader)
    }

    /// Goes on to the next section that this version knows.
    pub fn advance(&mut self) -> Result<(), Fault> {
        loop {
            self.read_section()?;
            if self.tag == END && self.source.read(&mut [0])? > 0 {
                return Err(self.damage("more bytes follow it"));
            } else if KNOWN.contains(&self.tag) {
                return Ok(());
            } else if !self.tag[0].is_ascii_lowercase() {
                return Err(Fault::Newer(format!("a section `{}`", self.tag.escape_ascii())));
            }
        }
    }

    /// Blames the present section.
    pub fn damage(&self, problem: &str) -> Fault {
        Fault::Damaged(format!("section `{}` at byte {}: {problem}", self.tag.escape_ascii(), self.span[0]))
    }

    fn read_section(&mut self) -> Result<(), Fault> {
        self.tag = self.word()?;
        let length = u32::from_le_bytes(self.word()?);
        self.span = [self.span[1], self.span[1] + 12 + u64::from(length)];
        if length > MAX_SECTION_BYTES {
            return Err(self.damage("it claims more than 256 MiB"));
        }
        // The buffer grows with the bytes that are there, not with the length that is claimed.
        self.payload.clear();
        self.source.by_ref().take(length.into()).read_to_end(&mut self.payload)?;
        for part in [&self.tag[..], &length.to_le_bytes(), &self.payload] {
            self.checksum.update(part);
        }
        match u32::from_le_bytes(self.word()?) == self.checksum.clone().finalize() {
            true => Ok(()),
            false => Err(self.damage("its checksum is wrong")),
        }
    }

    fn word(&mut self) -> io::Result<[u8; 4]> {
        let mut word = [0; 4];
        self.source.read_exact(&mut word).map(|()| word)
    }
}

/// The same file with right checksums, as far as its lengths can be followed.
pub(crate) fn resealed(file: &[u8]) -> Vec<u8> {
    let (mut file, mut checksum) = (file.to_vec(), Hasher::new());
    let (mut summed, mut section) = (0, 12);
    while let Some(&length) = file.get(section + 4..).and_then(<[u8]>::first_chunk)
        && let end = (section + 8).saturating_add(u32::from_le_bytes(length) as usize)
        && end <= file.len() - 4
    {
        checksum.update(&file[summed..end]);
        file[end..end + 4].copy_from_slice(&checksum.clone().finalize().to_le_bytes());
        (summed, section) = (end + 4, end + 4);
    }
    file
}

//! Messages picked from the pages of a database that SQLite refuses.
//!
//! SQLite reaches a row from the root of a tree whose upper pages are scattered among the later ones, so a cut
//! hides rows that are whole. A table that was only appended to has its leaves in order, and they can be read
//! without the tree. The numbers here are those of SQLite's "Database File Format".

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::path::Path;

use super::stream::{check_length, invalid, read_array};
use super::walk::Event;
use crate::Time;

/// The first byte of a leaf of a table.
const LEAF: u8 = 13;

struct Pages {
    file: File,
    length: u64,
    size: u64,
    /// A page's size less what is reserved at its end.
    usable: usize,
    /// How many there should be.
    claimed: u64,
}

impl Pages {
    fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let header: [u8; 32] = read_array(&file)?;
        let size = match big_endian(&header[16..18]) {
            1 => 1 << 16,
            size @ 512.. => size,
            _ => return Err(invalid("its page size is impossible")),
        };
        let (length, usable) = (file.metadata()?.len(), size as usize - usize::from(header[20]));
        Ok(Self { file, length, size, usable, claimed: big_endian(&header[28..]) })
    }

    fn count(&self) -> u64 {
        self.length.div_ceil(self.size)
    }

    /// As much as there is of a page. The first is number one.
    fn read(&self, number: u64) -> Option<Vec<u8>> {
        let start = number.checked_sub(1)? * self.size;
        let mut page = vec![0; self.length.checked_sub(start)?.min(self.usable as u64) as usize];
        smalti_os::file::read_at(&self.file, start, &mut page).ok().map(|()| page)
    }

    /// How many bytes of a row of `length` lie in its leaf. The rest is on a chain of pages.
    fn in_leaf(&self, length: usize) -> usize {
        let (most, least) = (self.usable - 35, (self.usable - 12) * 32 / 255 - 23);
        if length <= most {
            return length;
        }
        Some(least + (length - least) % (self.usable - 4)).filter(|&part| part <= most).unwrap_or(least)
    }
}

/// Whether the file is shorter than its header says.
pub(super) fn is_cut(path: &Path) -> io::Result<bool> {
    Pages::open(path).map(|pages| pages.length < pages.claimed * pages.size)
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for _ in 0..8 {
        let &byte = bytes.split_off_first()?;
        value = value << 7 | u64::from(byte & 127);
        if byte < 128 {
            return Some(value);
        }
    }
    Some(value << 8 | u64::from(*bytes.split_off_first()?))
}

/// A column of the given serial type, if that is a whole number. None in a bag is negative.
fn integer(serial: u64, bytes: &mut &[u8]) -> Option<u64> {
    match serial {
        1..=6 => bytes.split_off(..[1, 2, 3, 4, 6, 8][serial as usize - 1]).map(big_endian),
        8 | 9 => Some(serial - 8),
        _ => None,
    }
}

pub(super) struct Salvage {
    pages: Pages,
    after_row: i64,
    wanted: BTreeSet<u32>,
    page_number: u64,
    leaf: Vec<u8>,
    /// Where the leaf's remaining rows start, the next one last.
    cells: Vec<usize>,
    /// Each page belongs to one chain, so chains that visit more than all pages have loops.
    links_left: u64,
}

impl Salvage {
    pub fn open(path: &Path, after_row: i64, wanted: BTreeSet<u32>) -> io::Result<Self> {
        let (pages, leaf, cells) = (Pages::open(path)?, Vec::new(), Vec::new());
        Ok(Self { links_left: 2 * pages.count(), pages, after_row, wanted, page_number: 1, leaf, cells })
    }

    /// The row at `start`, if it is a wanted message and whole.
    fn message(&mut self, start: usize) -> Option<Event> {
        let mut cell = self.leaf.get(start..)?;
        let (length, row) = (varint(&mut cell)?, varint(&mut cell)? as i64);
        check_length(length).ok()?;
        let mut local = cell.split_off(..self.pages.in_leaf(length as usize))?;
        let header_length = varint(&mut { local })?;
        let mut header = local.split_off(..header_length as usize)?;
        let [_, id, topic, time, blob] = [(); 5].map(|()| varint(&mut header));
        let size = blob?.checked_sub(12).filter(|twice| twice % 2 == 0 && id == Some(0))? / 2;
        let channel = u32::try_from(integer(topic?, &mut local)?).ok()?;
        let received = Time::from_nanoseconds(integer(time?, &mut local)? as i64);
        if row <= self.after_row || !self.wanted.contains(&channel) || size > length {
            return None;
        }
        let (mut data, mut next) = (local.to_vec(), cell.get(..4).map(big_endian));
        while (data.len() as u64) < size {
            self.links_left = self.links_left.checked_sub(1)?;
            let page = self.pages.read(next?)?;
            let (link, content) = page.split_at_checked(4)?;
            data.extend_from_slice(content);
            next = (page.len() == self.pages.usable).then(|| big_endian(link));
        }
        data.truncate(size as usize);
        Some(Event::Message { channel, received, data })
    }
}

impl Iterator for Salvage {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        loop {
            while let Some(start) = self.cells.pop() {
                if let Some(event) = self.message(start) {
                    return Some(event);
                }
            }
            self.page_number += 1;
            self.leaf = self.pages.read(self.page_number)?;
            if let [LEAF, _, _, high, low, _, _, _, ref starts @ ..] = *self.leaf {
                let starts = starts.as_chunks::<2>().0.iter().take(big_endian(&[high, low]) as usize);
                self.cells = starts.rev().map(|start| big_endian(start) as usize).collect();
            }
        }
    }
}

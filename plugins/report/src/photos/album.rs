//! A bounded number of photographs, spread over the run and the visits before it.

use std::sync::Arc;

use serde::Serialize;
use smalti_sdk::messages::saved;

use super::Photo;
use crate::frames::frame_number;

const MOST_PHOTOS: usize = 160;
/// What an entry takes beside its images.
const ENTRY_BYTES: usize = 160;

/// From the oldest frame to the newest.
#[derive(Clone, Default)]
pub struct Album(Vec<Arc<Photo>>);

/// `Photo` in `page/types.js`.
#[derive(Serialize)]
pub struct Entry<'a> {
    frame: f64,
    is_earlier: bool,
    picture: &'a str,
    mask: Option<&'a str>,
    masked: [f32; 4],
}

impl Album {
    pub fn add(&mut self, photo: Photo) {
        let at = self.0.partition_point(|it| age(it) <= age(&photo));
        self.0.insert(at, Arc::new(photo));
        if self.0.len() > MOST_PHOTOS {
            self.drop_one();
        }
    }

    pub fn newest_tick(&self) -> Option<u64> {
        self.0.last().map(|photo| photo.stamp.tick)
    }

    /// As many as fit in this much text.
    pub fn within(&self, bytes: usize) -> Self {
        let mut album = self.clone();
        while album.bytes() > bytes {
            album.drop_one();
        }
        album
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(|it| ENTRY_BYTES + it.picture.len() + it.mask.as_ref().map_or(0, String::len)).sum()
    }

    pub fn entries(&self) -> Vec<Entry<'_>> {
        let entries = self.0.iter().map(|photo| Entry {
            frame: frame_number(&photo.stamp),
            is_earlier: saved::is_saved(photo.stamp.tick),
            picture: &photo.picture,
            mask: photo.mask.as_deref(),
            masked: photo.masked,
        });
        entries.collect()
    }

    /// Drops the one that leaves the smallest gap.
    fn drop_one(&mut self) {
        let gap = |&at: &usize| age(&self.0[at + 1]) - age(&self.0[at - 1]);
        let last = self.0.len() - 1;
        self.0.remove((1..last).min_by_key(gap).unwrap_or(last));
    }
}

fn age(photo: &Photo) -> u64 {
    saved::seniority(photo.stamp.tick)
}

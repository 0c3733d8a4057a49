//! Makes the live page's two documents on demand, within a small share of one core however often it is asked.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use smalti_sdk::prelude::*;

use crate::account::{self, Progress, Serving};
use crate::model::{self, Floor};
use crate::scan::Scan;

/// The size of the growing map, which the browser has to read again and again.
const MODEL_BYTES: usize = 6_000_000;
/// A document is not made again until this many times as long has passed as making it took.
const REST_FACTOR: u32 = 20;

pub type Body = Arc<[u8]>;

pub struct Feed(Mutex<Documents>);

struct Documents {
    /// Absent once the run is over.
    source: Option<Source>,
    account: Document,
    model: Document,
    /// What `model` shows.
    shown: Option<Contents>,
}

pub struct Source {
    pub host: Host,
    pub scan: Arc<Mutex<Scan>>,
    pub floor: Floor,
    pub serving: Serving,
}

/// A model is worth making again when these have changed.
#[derive(PartialEq)]
struct Contents {
    snapshots: u64,
    segments: Vec<u32>,
    /// Once there is a map, photographs wait for its next snapshot.
    newest_photo: Option<u64>,
}

impl Contents {
    fn of(scan: &Scan) -> Self {
        let newest_photo = scan.album.newest_tick().filter(|_| scan.map.is_none());
        Self { snapshots: scan.snapshots, segments: scan.segments(), newest_photo }
    }
}

struct Document {
    body: Body,
    rests_until: Instant,
}

impl Document {
    fn new(json: String) -> Self {
        Self { body: json.into_bytes().into(), rests_until: Instant::now() }
    }

    fn is_rested(&self) -> bool {
        Instant::now() >= self.rests_until
    }

    fn remake(&mut self, make: impl FnOnce() -> Result<String>) -> Result<()> {
        let start = Instant::now();
        let made = make();
        self.rests_until = Instant::now() + REST_FACTOR * start.elapsed();
        self.body = made?.into_bytes().into();
        Ok(())
    }
}

impl Feed {
    pub fn new(source: Source) -> Self {
        let [account, model] = [(); 2].map(|()| Document::new("null".into()));
        Self(Mutex::new(Documents { source: Some(source), account, model, shown: None }))
    }

    /// The account of the run, which names the model on offer.
    pub fn account(&self) -> Result<Body> {
        let Documents { source, account, model, shown } = &mut *self.0.lock();
        if let Some(Source { host, scan, floor, serving }) = source.as_mut().filter(|_| account.is_rested()) {
            let scan = scan.lock().clone();
            let newest = Some(Contents::of(&scan));
            if newest != *shown && model.is_rested() {
                model.remake(|| model::growing(&scan, host, *floor, MODEL_BYTES))?;
                (*shown, serving.model) = (newest, serving.model.map(|number| number + 1));
            }
            account.remake(|| account::to_json(&Progress::of(&scan, host), host, Some(serving.clone())))?;
        }
        Ok(account.body.clone())
    }

    pub fn model(&self) -> Body {
        self.0.lock().model.body.clone()
    }

    pub fn conclude(&self, account: String, model: String) {
        let documents = &mut *self.0.lock();
        (documents.source, documents.account, documents.model) =
            (None, Document::new(account), Document::new(model));
    }

    /// Lets go of the run, and says whether it had been concluded.
    pub fn close(&self) -> bool {
        self.0.lock().source.take().is_none()
    }
}

//! A sender under one key, which may keep its last message for those who subscribe late.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use anyhow::{Context, Result};
use zenoh::Wait;
use zenoh::bytes::ZBytes;
use zenoh::key_expr::KeyExpr;
use zenoh::time::Timestamp;

use crate::{Urgency, plain};

/// Sends under one key. Nothing leaves while nobody subscribes.
pub struct Publisher {
    raw: zenoh::pubsub::Publisher<'static>,
    session: zenoh::Session,
    last: Option<Arc<Mutex<Option<Sent>>>>,
}

#[derive(Clone)]
struct Sent {
    payload: ZBytes,
    attachment: Option<ZBytes>,
    /// By this a subscriber knows a message that it gets twice.
    timestamp: Timestamp,
}

impl Publisher {
    pub(crate) fn new(session: &zenoh::Session, key: KeyExpr, urgency: Urgency) -> Result<Self> {
        let (priority, congestion) = urgency.qos();
        let raw =
            session.declare_publisher(key.into_owned()).priority(priority).congestion_control(congestion);
        Ok(Self { raw: raw.express(true).wait().map_err(plain)?, session: session.clone(), last: None })
    }

    /// Answers the queries under `cache_key` with the last message, until the session closes.
    pub(crate) fn with_cache(mut self, cache_key: String) -> Result<Self> {
        let queries = self.session.declare_queryable(cache_key).wait().map_err(plain)?;
        let (last, key) = (self.last.insert(Arc::default()).clone(), self.raw.key_expr().clone());
        // On a thread of Zenoh's, a large answer on a slow link would hold up all that comes in.
        let answer = move || {
            for query in queries.iter() {
                let sent = last.lock().unwrap_or_else(PoisonError::into_inner).clone();
                if let Some(Sent { payload, attachment, timestamp }) = sent {
                    // It fails if the one who asked has gone.
                    let _ = query.reply(&key, payload).attachment(attachment).timestamp(timestamp).wait();
                }
            }
        };
        thread::Builder::new().name("cache".into()).spawn(answer).context("cannot start a thread")?;
        Ok(self)
    }

    /// Sends to all who subscribe. An `attachment` travels beside the bytes.
    pub fn send(&self, bytes: Vec<u8>, attachment: Option<Vec<u8>>) -> Result<()> {
        let (attachment, timestamp) = (attachment.map(ZBytes::from), self.session.new_timestamp());
        let sent = Sent { payload: bytes.into(), attachment, timestamp };
        if let Some(last) = &self.last {
            *last.lock().unwrap_or_else(PoisonError::into_inner) = Some(sent.clone());
        }
        self.raw.put(sent.payload).attachment(sent.attachment).timestamp(timestamp).wait().map_err(plain)
    }
}

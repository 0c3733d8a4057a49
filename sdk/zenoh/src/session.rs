//! Bytes under keys.

use std::borrow::Cow;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use zenoh::Wait;
use zenoh::key_expr::KeyExpr;
use zenoh::qos::{CongestionControl, Priority};
use zenoh::query::{ConsolidationMode, QueryTarget, ReplyKeyExpr};
use zenoh::sample::{Locality, SampleKind};

use crate::{Settings, plain};

/// Those who have not answered a query by then are passed over.
const QUERY_TIMEOUT: Duration = Duration::from_secs(2);

/// How a message is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// It is small, and overtakes the bulk. The sender waits while the link is full.
    Prompt,
    /// It may be large. The sender waits while the link is full.
    Bulk,
    /// It is small, and is dropped if the link is full.
    Perishable,
}

/// An open session. Its subscriptions last until it is closed or dropped.
///
/// Callbacks run on Zenoh's threads, and hold up the link for as long as they take.
pub struct Session {
    raw: zenoh::Session,
    token: std::sync::OnceLock<zenoh::liveliness::LivelinessToken>,
}

impl Session {
    /// Listens at once, and goes on trying to connect in the background.
    pub fn open(settings: &Settings) -> Result<Self> {
        let opened = zenoh::open(settings.config()?).wait().map_err(plain);
        let raw = opened.with_context(|| format!("Zenoh cannot start {}", settings.describe()))?;
        Ok(Self { raw, token: Default::default() })
    }

    /// Passes on all that others send under `key`.
    pub fn subscribe(&self, key: &str, receive: impl Fn(Vec<u8>) + Send + Sync + 'static) -> Result<()> {
        let subscriber = self.raw.declare_subscriber(exact(key)?).allowed_origin(Locality::Remote);
        let subscriber = subscriber.callback(move |sample| {
            if sample.kind() == SampleKind::Put {
                receive(Cow::into_owned(sample.payload().to_bytes()));
            }
        });
        subscriber.background().wait().map_err(plain)
    }

    /// What the publishers of `key` have kept for those who subscribe late.
    pub fn history(&self, key: &str) -> Result<Vec<Vec<u8>>> {
        let query = self.raw.get(format!("{}/@adv/**", exact(key)?)).timeout(QUERY_TIMEOUT);
        let query = query.target(QueryTarget::All).consolidation(ConsolidationMode::None);
        let replies = query.accept_replies(ReplyKeyExpr::Any).wait().map_err(plain)?;
        Ok(replies
            .iter()
            .filter_map(|reply| Some(reply.result().ok()?.payload().to_bytes().into()))
            .collect())
    }

    /// Sends to all who subscribe to `key`.
    pub fn send(&self, key: &str, bytes: Vec<u8>, urgency: Urgency) -> Result<()> {
        let (priority, congestion) = match urgency {
            Urgency::Prompt => (Priority::InteractiveHigh, CongestionControl::Block),
            Urgency::Bulk => (Priority::Data, CongestionControl::Block),
            Urgency::Perishable => (Priority::InteractiveLow, CongestionControl::Drop),
        };
        let put = self.raw.put(exact(key)?, bytes).priority(priority).congestion_control(congestion);
        put.express(true).wait().map_err(plain)
    }

    /// Shows this session to be alive under `key`, for as long as it is.
    pub fn announce(&self, key: &str) -> Result<()> {
        let token = self.raw.liveliness().declare_token(exact(key)?).wait().map_err(plain)?;
        self.token.get_or_init(|| token);
        Ok(())
    }

    /// Calls `gone` when the session that announced `key` ends, or the link to it breaks.
    pub fn watch(&self, key: &str, gone: impl Fn() + Send + Sync + 'static) -> Result<()> {
        let subscriber = self.raw.liveliness().declare_subscriber(exact(key)?).history(true);
        let subscriber = subscriber.callback(move |sample| {
            if sample.kind() == SampleKind::Delete {
                gone();
            }
        });
        subscriber.background().wait().map_err(plain)
    }

    /// Sends what is still queued, and leaves.
    pub fn close(&self) {
        // A link that cannot be flushed is lost already, and the other side is told so by Zenoh.
        let _ = self.raw.close().wait();
    }
}

/// A key names one thing: a wildcard in a user's topic would mix several.
fn exact(key: &str) -> Result<KeyExpr<'_>> {
    let shown = key.escape_debug();
    ensure!(!key.contains(['*', '$', '@']), "`{shown}` cannot be a name: it holds `*`, `$` or `@`");
    KeyExpr::new(key).ok().with_context(|| format!("`{shown}` cannot be a name: it holds `//`, `?` or `#`"))
}

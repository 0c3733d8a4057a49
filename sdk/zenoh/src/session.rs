//! Bytes under keys.

use std::borrow::Cow;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use zenoh::Wait;
use zenoh::key_expr::KeyExpr;
use zenoh::liveliness::LivelinessToken;
use zenoh::query::{ConsolidationMode, QueryTarget, ReplyKeyExpr};
use zenoh::sample::{Locality, SampleKind};

use crate::{Publisher, Settings, Urgency, plain};

/// Those who have not answered a query by then are passed over. An answer may wait behind images on a slow link.
const QUERY_TIMEOUT: Duration = Duration::from_secs(10);
/// Under a key, this is where Zenoh's advanced publishers have their caches.
const CACHES: &str = "@adv";

/// An open session. Its subscriptions last until it is closed or dropped.
///
/// Callbacks run on Zenoh's threads, and hold up the link for as long as they take.
pub struct Session {
    raw: zenoh::Session,
    tokens: Mutex<Vec<LivelinessToken>>,
}

impl Session {
    /// Listens at once, and goes on trying to connect in the background.
    pub fn open(settings: &Settings) -> Result<Self> {
        let opened = zenoh::open(settings.config()?).wait().map_err(plain);
        let raw = opened.with_context(|| format!("Zenoh cannot start {}", settings.describe()))?;
        Ok(Self { raw, tokens: Mutex::default() })
    }

    /// Zenoh's name for this session, in hexadecimal.
    pub fn id(&self) -> String {
        self.raw.zid().to_string()
    }

    /// Whether it has a link to a router or a peer now.
    pub fn is_linked(&self) -> bool {
        let info = self.raw.info();
        info.routers_zid().wait().chain(info.peers_zid().wait()).next().is_some()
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

    /// What the publishers of `key` have kept for those who subscribe late. No answer passes a callback that waits.
    pub fn history(&self, key: &str) -> Result<Vec<Vec<u8>>> {
        let query = self.raw.get(format!("{}/{CACHES}/**", exact(key)?)).timeout(QUERY_TIMEOUT);
        let query = query.target(QueryTarget::All).consolidation(ConsolidationMode::None);
        let replies = query.accept_replies(ReplyKeyExpr::Any).wait().map_err(plain)?;
        Ok(replies
            .iter()
            .filter_map(|reply| Some(reply.result().ok()?.payload().to_bytes().into()))
            .collect())
    }

    /// Sends to all who subscribe to `key`.
    pub fn send(&self, key: &str, bytes: Vec<u8>, urgency: Urgency) -> Result<()> {
        let (priority, congestion) = urgency.qos();
        let put = self.raw.put(exact(key)?, bytes).priority(priority).congestion_control(congestion);
        put.express(true).wait().map_err(plain)
    }

    /// A sender under `key`.
    pub fn publisher(&self, key: &str, urgency: Urgency) -> Result<Publisher> {
        Publisher::new(&self.raw, exact(key)?, urgency)
    }

    /// A sender that keeps its last message for [`Self::history`], and for Zenoh's advanced subscribers.
    pub fn caching_publisher(&self, key: &str, urgency: Urgency) -> Result<Publisher> {
        // `uhlc` says that timestamps order its messages. The token makes those who subscribed earlier ask.
        let cache_key = format!("{key}/{CACHES}/pub/{}/uhlc/_", self.id());
        let publisher = self.publisher(key, urgency)?.with_cache(cache_key.clone())?;
        self.announce(&cache_key)?;
        Ok(publisher)
    }

    /// Shows this session to be alive under `key`, for as long as it is. Such a key may hold `@`.
    pub fn announce(&self, key: &str) -> Result<()> {
        ensure!(!key.contains(['*', '$']), "`{}` cannot be a name: it holds `*` or `$`", key.escape_debug());
        let token = self.raw.liveliness().declare_token(key).wait().map_err(plain)?;
        self.tokens.lock().unwrap_or_else(PoisonError::into_inner).push(token);
        Ok(())
    }

    /// The keys that are announced now and match `pattern`, which may hold Zenoh's wildcards.
    pub fn announced(&self, pattern: &str) -> Result<Vec<String>> {
        // A bounded channel would be filled by the tokens that are known already, before anybody reads it.
        let (sender, keys) = std::sync::mpsc::channel();
        let query = self.raw.liveliness().get(pattern).timeout(QUERY_TIMEOUT);
        let query = query
            .callback(move |reply| drop(reply.result().map(|it| sender.send(it.key_expr().to_string()))));
        query.wait().map_err(plain)?;
        Ok(keys.iter().collect())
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

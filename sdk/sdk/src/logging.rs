//! Forwards a library's `tracing` events to the host: each library has its own copy of `tracing`'s statics.

use std::cell::RefCell;
use std::fmt::Write;
use std::sync::Once;

use smalti_abi::{HostRef, Level};
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

thread_local! {
    /// The host of the node that this thread is running.
    static CURRENT: RefCell<Option<HostRef>> = const { RefCell::new(None) };
}

/// Runs `work` with this thread's events sent to `host`.
pub(crate) fn with_host<T>(host: &HostRef, work: impl FnOnce() -> T) -> T {
    static INSTALL: Once = Once::new();
    // A plugin that is linked into its host finds the host's subscriber there already, which serves as well.
    INSTALL.call_once(|| {
        drop(tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Forward)))
    });
    let outer = CURRENT.replace(Some(host.clone()));
    let result = work();
    CURRENT.set(outer);
    result
}

struct Forward;

impl<S: Subscriber> Layer<S> for Forward {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let level = match *event.metadata().level() {
            tracing::Level::ERROR => Level::Error,
            tracing::Level::WARN => Level::Warn,
            tracing::Level::INFO => Level::Info,
            tracing::Level::DEBUG => Level::Debug,
            tracing::Level::TRACE => Level::Trace,
        };
        CURRENT.with_borrow(|host| {
            if let Some(host) = host.as_ref().filter(|host| level <= host.log_level()) {
                let mut line = Line::default();
                event.record(&mut line);
                host.log(level, (line.message + &line.fields).as_str().into());
            }
        });
    }
}

#[derive(Default)]
struct Line {
    message: String,
    fields: String,
}

impl Visit for Line {
    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        // Writing to a string cannot fail.
        let _ = match field.name() {
            "message" => write!(self.message, "{value:?}"),
            name => write!(self.fields, " {name}={value:?}"),
        };
    }
}

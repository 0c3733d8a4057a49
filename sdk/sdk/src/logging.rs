//! Forwards a library's `tracing` events to the host: each library has its own copy of `tracing`'s statics.

use std::cell::RefCell;
use std::fmt::Write;
use std::sync::Once;

use smalti_abi::{HostRef, Level};
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::{Interest, NoSubscriber, set_global_default};
use tracing::{Event, Metadata, Subscriber};

/// The target under which the runtime logs in a node's name.
const FORWARDED: &str = "node";

thread_local! {
    /// The host of the node that this thread is running.
    static CURRENT: RefCell<Option<HostRef>> = const { RefCell::new(None) };
}

/// Runs `work` with this thread's events sent to `host`.
pub(crate) fn with_host<T>(host: &HostRef, work: impl FnOnce() -> T) -> T {
    static INSTALL: Once = Once::new();
    // A program that links its plugins in has installed its own already.
    INSTALL.call_once(|| drop(set_global_default(Forwarding(NoSubscriber::new()))));
    let outer = CURRENT.replace(Some(host.clone()));
    let result = work();
    CURRENT.set(outer);
    result
}

/// Sends the events of nodes to their hosts, and all others to the subscriber inside.
pub struct Forwarding<S>(pub S);

/// The host to which an event belongs, and its level there.
fn destination(event: &Metadata<'_>) -> Option<(HostRef, Level)> {
    let level = match *event.level() {
        tracing::Level::ERROR => Level::Error,
        tracing::Level::WARN => Level::Warn,
        tracing::Level::INFO => Level::Info,
        tracing::Level::DEBUG => Level::Debug,
        tracing::Level::TRACE => Level::Trace,
    };
    // A thread that is ending may still log.
    let host = CURRENT.try_with(|host| host.borrow().clone()).ok()??;
    (event.is_event() && event.target() != FORWARDED).then_some((host, level))
}

impl<S: Subscriber> Subscriber for Forwarding<S> {
    fn register_callsite(&self, callsite: &'static Metadata<'static>) -> Interest {
        self.0.register_callsite(callsite);
        Interest::sometimes()
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        // The run's account holds the warnings even if the terminal shows none.
        self.0.max_level_hint().map(|level| level.max(LevelFilter::WARN))
    }

    fn enabled(&self, event: &Metadata<'_>) -> bool {
        destination(event).map_or_else(|| self.0.enabled(event), |(host, level)| level <= host.log_level())
    }

    fn event(&self, event: &Event<'_>) {
        let Some((host, level)) = destination(event.metadata()) else { return self.0.event(event) };
        let mut line = Line::default();
        event.record(&mut line);
        host.log(level, (line.message + &line.fields).as_str().into());
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        self.0.new_span(span)
    }

    fn clone_span(&self, span: &Id) -> Id {
        self.0.clone_span(span)
    }

    fn try_close(&self, span: Id) -> bool {
        self.0.try_close(span)
    }

    fn record(&self, span: &Id, values: &Record<'_>) {
        self.0.record(span, values);
    }

    fn record_follows_from(&self, span: &Id, follows: &Id) {
        self.0.record_follows_from(span, follows);
    }

    fn enter(&self, span: &Id) {
        self.0.enter(span);
    }

    fn exit(&self, span: &Id) {
        self.0.exit(span);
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

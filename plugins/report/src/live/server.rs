//! The HTTP server: a few paths, answered from memory, for this machine's own browser.

use std::io::{self, Cursor, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread;

use smalti_sdk::anyhow;
use smalti_sdk::prelude::*;
use tiny_http::{Header, Method, Request, Response};

use super::feed::{Body, Feed};
use super::tabs::Tabs;
use crate::page;

const USUAL_PORT: u16 = 8737;
/// A browser that has stopped reading holds up one of these, and nothing else.
const THREADS: usize = 8;
/// `tiny_http` has read a body up to this size by the time it hands over the request.
const MOST_BODY_BYTES: usize = 1024;
/// Other sites may neither load nor frame what is served.
const HEADERS: [(&str, &str); 4] = [
    ("Cache-Control", "no-store"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("Content-Security-Policy", "frame-ancestors 'none'"),
    ("X-Content-Type-Options", "nosniff"),
];
const JSON: &str = "application/json";
/// The header in which a page names its tab. Another site's page cannot send it without asking first.
const TAB_HEADER: &str = "Smalti-Tab";

pub struct Server {
    pub address: SocketAddr,
    http: Arc<tiny_http::Server>,
}

impl Server {
    pub fn start(port: Option<u16>, feed: &Arc<Feed>, tabs: &Arc<Tabs>) -> Result<Self> {
        let listener = listen(port)?;
        let address = listener.local_addr()?;
        let http = tiny_http::Server::from_listener(listener, None).map_err(|error| anyhow!(error))?;
        let server = Self { address, http: Arc::new(http) };
        for _ in 0..THREADS {
            let (http, feed, tabs) = (server.http.clone(), feed.clone(), tabs.clone());
            let serve = move || {
                http.incoming_requests().for_each(|request| answer(request, address.port(), &feed, &tabs))
            };
            thread::Builder::new().name("live view".into()).spawn(serve).context("cannot start a thread")?;
        }
        Ok(server)
    }
}

impl Drop for Server {
    /// The threads are not joined: one may be writing to a browser that never reads.
    fn drop(&mut self) {
        (0..THREADS).for_each(|_| self.http.unblock());
    }
}

fn listen(port: Option<u16>) -> Result<TcpListener> {
    let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    let explain = |error: io::Error| {
        let cause =
            if error.kind() == ErrorKind::AddrInUse { "it is in use".into() } else { error.to_string() };
        anyhow!(
            "the live view cannot listen on port {}: {cause}. Name another with --view=PORT, or take any free \
             one with --view=0",
            port.unwrap_or(USUAL_PORT)
        )
    };
    port.map_or_else(|| bind(USUAL_PORT).or_else(|_| bind(0)), bind).map_err(explain)
}

fn answer(request: Request, port: u16, feed: &Feed, tabs: &Tabs) {
    if request.body_length().is_some_and(|bytes| bytes > MOST_BODY_BYTES) {
        // Answering or dropping it would allocate as much as it claims to hold, and that could end the run.
        return std::mem::forget(request);
    }
    if !is_ours(&request, port) {
        return refuse(request, 403, &format!("The live view answers only at http://127.0.0.1:{port}/"));
    }
    if !matches!(request.method(), Method::Get | Method::Head) {
        return refuse(request, 405, "The live view can only be read.");
    }
    let header = request.headers().iter().find(|header| header.field.equiv(TAB_HEADER));
    let tab = header.and_then(|header| header.value.as_str().parse::<u64>().ok());
    tab.inspect(|&tab| tabs.hear(tab));
    match request.url().split('?').next() {
        Some("/") => send(request, 200, "text/html; charset=utf-8", page::live().into_bytes().into()),
        Some("/worker.js") => send(request, 200, "text/javascript", page::WORKER.as_bytes().into()),
        Some("/account") => match feed.account() {
            Ok(body) => {
                // Making it may have taken a while.
                tab.inspect(|&tab| tabs.hear(tab));
                send(request, 200, JSON, body);
            }
            Err(error) => refuse(request, 500, &format!("{error:#}")),
        },
        Some("/model") => send(request, 200, JSON, feed.model()),
        Some("/watching") => send(request, 204, JSON, Body::default()),
        Some("/leaving") => {
            tab.inspect(|&tab| tabs.see_off(tab));
            send(request, 204, JSON, Body::default());
        }
        Some("/done") => {
            // The process may end as soon as the tab is let go.
            send(request, 204, JSON, Body::default());
            tab.inspect(|&tab| tabs.let_go(tab));
        }
        _ => refuse(request, 404, "There is no such page."),
    }
}

/// Another site's page gives itself away by its `Origin`, or by its `Host` if it has pointed its own name here.
fn is_ours(request: &Request, port: u16) -> bool {
    let values = |name| {
        let named = request.headers().iter().filter(|header| header.field.equiv(name));
        Vec::from_iter(named.map(|header| header.value.as_str().to_ascii_lowercase()))
    };
    let is_here = |authority: &str| {
        let (name, digits) = authority.split_once(':').unwrap_or((authority, "80"));
        matches!(name, "127.0.0.1" | "localhost") && digits == port.to_string()
    };
    matches!(&values("Host")[..], [host] if is_here(host))
        && values("Origin").iter().all(|origin| origin.strip_prefix("http://").is_some_and(is_here))
}

fn refuse(request: Request, status: u16, reason: &str) {
    send(request, status, "text/plain; charset=utf-8", format!("{reason}\n").into_bytes().into());
}

fn send(request: Request, status: u16, content_type: &str, body: Body) {
    let fields = HEADERS.into_iter().chain([("Content-Type", content_type)]);
    let headers = fields.filter_map(|(name, value)| Header::from_bytes(name, value).ok()).collect();
    let length = Some(body.len());
    let response = Response::new(status.into(), headers, Cursor::new(body), length, None);
    // A browser that has gone away needs no answer.
    let _ = request.respond(response.with_chunked_threshold(usize::MAX));
}

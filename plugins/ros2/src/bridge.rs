//! The way to the bridge, which the nodes of one process share.

use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::thread;

use smalti_sdk::prelude::*;
use smalti_zenoh::{Session, Settings};

/// Two sessions could not listen on one port.
static OPEN: Mutex<Vec<Weak<Bridge>>> = Mutex::new(Vec::new());

pub(crate) struct Bridge {
    pub session: Session,
    pub settings: Settings,
    namespace: String,
}

impl Bridge {
    pub fn open(settings: Settings, namespace: &str) -> Result<Arc<Self>> {
        let (mut open, namespace) =
            (OPEN.lock().unwrap_or_else(PoisonError::into_inner), namespace.trim_matches('/'));
        let is_alike = |it: &Arc<Self>| it.settings == settings && it.namespace == namespace;
        if let Some(bridge) = open.iter().filter_map(Weak::upgrade).find(is_alike) {
            return Ok(bridge);
        }
        // On the node's own thread, Zenoh's remarks on starting would be shown as the node's.
        let opened = thread::scope(|scope| scope.spawn(|| Session::open(&settings)).join());
        let session = opened.ok().context("Zenoh panicked while starting")??;
        let bridge = Arc::new(Self { session, settings, namespace: namespace.into() });
        open.push(Arc::downgrade(&bridge));
        Ok(bridge)
    }

    /// The one that another node has opened. Sources are built first.
    pub fn existing() -> Option<Arc<Self>> {
        OPEN.lock().unwrap_or_else(PoisonError::into_inner).iter().find_map(Weak::upgrade)
    }

    /// The bridge drops a topic's leading slash, and puts its own namespace in front.
    pub fn key(&self, topic: &str) -> Result<String> {
        let name = topic.trim_start_matches('/');
        let is_name =
            |part: &str| !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        ensure!(
            name.split('/').all(is_name),
            "`{}` is no ROS topic; write one as `ros2 topic list` does, such as /camera/depth/image_raw",
            topic.escape_debug()
        );
        Ok(if self.namespace.is_empty() { name.into() } else { format!("{}/{name}", self.namespace) })
    }
}

impl Drop for Bridge {
    fn drop(&mut self) {
        self.session.close();
    }
}

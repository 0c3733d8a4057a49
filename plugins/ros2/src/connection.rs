//! The way to ROS, which the nodes of one process share.

use std::marker::PhantomData;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI64, AtomicU32};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::thread;
use std::time::SystemTime;

use smalti_ros::{Message, Time, Wire};
use smalti_sdk::anyhow;
use smalti_sdk::prelude::*;
use smalti_zenoh::{Session, Settings, Urgency};

use crate::message_type::MessageType;
use crate::middleware::{Announced, Durability, Endpoint};
use crate::naming::Naming;
use crate::rmw_zenoh::{Gid, Role};
use crate::{bridge, rmw_zenoh};

/// Two sessions could not listen on one port.
static OPEN: Mutex<Vec<Weak<Connection>>> = Mutex::new(Vec::new());

pub(crate) struct Connection {
    pub session: Session,
    pub settings: Settings,
    pub naming: Naming,
    /// How many publishers and subscriptions `rmw_zenoh` has been told of.
    entities: AtomicU32,
}

/// One of our topics, which ROS lists for as long as the connection lasts.
pub(crate) struct Advertised<M> {
    publisher: smalti_zenoh::Publisher,
    /// For `rmw_zenoh`.
    gid: Option<Gid>,
    sent: AtomicI64,
    message: PhantomData<fn(M)>,
}

pub(crate) fn now() -> Time {
    Time::from_nanoseconds(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as i64)
}

impl Connection {
    pub fn open(mut settings: Settings, naming: Naming) -> Result<Arc<Self>> {
        // rmw_zenoh's router passes nothing on between peers. They are meant to link up with each other, but ROS's nodes listen
        // on their own machine's loopback alone.
        settings.is_client = matches!(naming, Naming::RmwZenoh(_)) && can_be_client(&settings);
        let mut open = OPEN.lock().unwrap_or_else(PoisonError::into_inner);
        let is_alike = |it: &Arc<Self>| it.settings == settings && it.naming == naming;
        if let Some(connection) = open.iter().filter_map(Weak::upgrade).find(is_alike) {
            return Ok(connection);
        }
        settings.check()?;
        // On the node's own thread, Zenoh's remarks on starting would be shown as the node's.
        let opened = thread::scope(|scope| scope.spawn(|| Session::open(&settings)).join());
        let session = opened.ok().context("Zenoh panicked while starting")?.map_err(|error| {
            let remedy = if settings.is_client { "; check that rmw_zenohd runs there" } else { "" };
            anyhow!("{error:#}{remedy}")
        })?;
        if let Naming::RmwZenoh(rmw) = &naming {
            session.announce(&rmw.node_token(&session.id()))?;
        }
        let connection = Arc::new(Self { session, settings, naming, entities: AtomicU32::new(0) });
        open.push(Arc::downgrade(&connection));
        Ok(connection)
    }

    /// The one that another node has opened. Sources are built first.
    pub fn existing() -> Option<Arc<Self>> {
        OPEN.lock().unwrap_or_else(PoisonError::into_inner).iter().find_map(Weak::upgrade)
    }

    pub fn subscribe(
        &self,
        endpoint: &Endpoint,
        receive: impl Fn(Vec<u8>) + Send + Sync + 'static,
    ) -> Result<()> {
        self.session.subscribe(&self.naming.key(endpoint), receive)?;
        match &self.naming {
            Naming::Bridge(_) => Ok(()),
            // A camera's driver sends nothing until ROS counts a subscription.
            Naming::RmwZenoh(rmw) => self.session.announce(&rmw.token(
                &self.session.id(),
                self.entity(),
                Role::Subscription,
                endpoint,
            )),
        }
    }

    pub fn advertise<M: Message>(
        &self,
        topic: &str,
        durability: Durability,
        urgency: Urgency,
    ) -> Result<Advertised<M>> {
        let (endpoint, id) = (Endpoint::new(topic, MessageType::of::<M>(), durability)?, self.session.id());
        let publisher = match durability {
            Durability::Volatile => self.session.publisher(&self.naming.key(&endpoint), urgency)?,
            Durability::TransientLocal => {
                self.session.caching_publisher(&self.naming.key(&endpoint), urgency)?
            }
        };
        let token = match &self.naming {
            Naming::Bridge(bridge) => bridge.publisher_token(&id, &endpoint),
            Naming::RmwZenoh(rmw) => rmw.token(&id, self.entity(), Role::Publisher, &endpoint),
        };
        self.session.announce(&token)?;
        let gid = matches!(self.naming, Naming::RmwZenoh(_)).then(|| Gid::of(&token));
        Ok(Advertised { publisher, gid, sent: AtomicI64::new(0), message: PhantomData })
    }

    /// The publishers that can be seen from here, by either middleware. It waits for the answers.
    pub fn publishers(&self) -> Result<Vec<Announced>> {
        publishers(&self.session)
    }

    /// Those, or if there are none, the ones that a client of the same endpoint sees. So `rmw_zenoh`'s are found too.
    pub fn search_publishers(&self) -> Result<Vec<Announced>> {
        let (seen, mut settings) = (self.publishers()?, self.settings.clone());
        if !seen.is_empty() || settings.is_client || !can_be_client(&settings) || !self.session.is_linked() {
            return Ok(seen);
        }
        settings.is_client = true;
        // It only helps to word another error.
        Ok(Session::open(&settings).and_then(|client| publishers(&client)).unwrap_or_default())
    }

    fn entity(&self) -> u32 {
        self.entities.fetch_add(1, SeqCst) + 1
    }
}

fn can_be_client(settings: &Settings) -> bool {
    !settings.connect.as_slice().is_empty() && settings.listen.as_slice().is_empty()
}

fn publishers(session: &Session) -> Result<Vec<Announced>> {
    let (bridged, direct) =
        (session.announced(bridge::PUBLISHERS)?, session.announced(rmw_zenoh::PUBLISHERS)?);
    let bridged = bridged.iter().filter_map(|token| bridge::parse_publisher(token));
    Ok(bridged.chain(direct.iter().filter_map(|token| rmw_zenoh::parse_publisher(token))).collect())
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.session.close();
    }
}

impl<M: Message> Advertised<M> {
    pub fn publish(&self, message: &M) -> Result<()> {
        let sequence = self.sent.fetch_add(1, SeqCst) + 1;
        self.publisher
            .send(message.encode(Wire::Cdr), self.gid.as_ref().map(|gid| gid.attachment(sequence, now())))
    }
}

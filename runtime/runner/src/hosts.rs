//! `--host`: runs one machine's share of a graph, and reaches the others through Zenoh.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use miette::{Result, miette};
use smalti_engine::{Host, Inbox, Plan, Scope, Transport};
use smalti_zenoh::{Endpoints, Session, Settings, Urgency};

use crate::printable;

#[derive(clap::Args)]
#[command(next_help_heading = "Several machines")]
pub(crate) struct HostArgs {
    /// Run only the nodes of this one of the graph's hosts; without it, all run here
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
    /// Listen here instead of where the graph says, as in tcp/0.0.0.0:7447; may be repeated
    #[arg(long, value_name = "ENDPOINT", requires = "host")]
    listen: Vec<String>,
    /// Connect here instead of where the graph says, as in tcp/workstation.local:7447; may be repeated
    #[arg(long, value_name = "ENDPOINT", requires = "host")]
    connect: Vec<String>,
}

impl HostArgs {
    /// Whether only one host's nodes run here.
    pub fn is_share(&self) -> bool {
        self.host.is_some()
    }

    /// The share of the host, if one is named.
    pub fn scope(&self, plan: &Plan) -> Result<Option<Scope>> {
        let names = Vec::from_iter(plan.hosts.iter().map(|host| host.name.clone()));
        let Some(name) = &self.host else {
            if names.len() > 1 {
                tracing::info!("the nodes of all hosts run here; `--host {}` runs one's share", names[0]);
            }
            return Ok(None);
        };
        let own = names.iter().position(|it| it == name).ok_or_else(|| {
            let help = match &names[..] {
                [] => "list the machines under `hosts:`, and give nodes `host: NAME`".into(),
                all => format!("the hosts are {}", all.join(", ")),
            };
            miette!(help = help, "the graph has no host `{}`", printable(name))
        })?;
        let mut settings = settings(&plan.hosts[own])?;
        for (endpoints, given) in
            [(&mut settings.listen, &self.listen), (&mut settings.connect, &self.connect)]
        {
            if !given.is_empty() {
                *endpoints = Endpoints::Many(given.clone());
            }
        }
        settings.check().map_err(|error| miette!("host `{name}`: {error}"))?;
        settings.patience = plan.hosts.iter().map(|host| Duration::from_secs_f64(host.timeout_s)).max();
        plan.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(Some(Scope::of_host(plan, own, Arc::new(Link { settings, names, own, session: OnceLock::new() }))))
    }
}

/// Fails on a malformed endpoint, and warns of a costly cut. A host without endpoints may be given them by flags.
pub fn check(plan: &Plan) -> Result<()> {
    for host in plan.hosts.iter().filter(|host| !host.network.is_empty()) {
        settings(host)?.check().map_err(|error| miette!("host `{}`: {error}", host.name))?;
    }
    plan.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    Ok(())
}

fn settings(host: &Host) -> Result<Settings> {
    serde_json::from_value(host.network.clone().into())
        .map_err(|error| miette!("host `{}`: {error}", host.name))
}

/// A host receives under `smalti/ITSELF/SENDER`, and shows that it is alive as `smalti/ITSELF`.
struct Link {
    settings: Settings,
    names: Vec<String>,
    own: usize,
    session: OnceLock<Session>,
}

impl Link {
    fn start(&self, inbox: &Arc<dyn Inbox>) -> smalti_sdk::Result<Session> {
        let (session, own) = (Session::open(&self.settings)?, &self.names[self.own]);
        for (host, name) in self.names.iter().enumerate().filter(|&(host, _)| host != self.own) {
            let (messages, news) = (Arc::downgrade(inbox), Arc::downgrade(inbox));
            let deliver = move |message| messages.upgrade().map_or((), |inbox| inbox.deliver(host, message));
            session.subscribe(&format!("smalti/{own}/{name}"), deliver)?;
            session.watch(&format!("smalti/{name}"), move || {
                news.upgrade().map_or((), |inbox| inbox.vanished(host))
            })?;
        }
        session.announce(&format!("smalti/{own}"))?;
        tracing::info!("host `{own}` is waiting for the others, {}", self.settings.describe());
        Ok(session)
    }
}

impl Transport for Link {
    fn open(&self, inbox: Arc<dyn Inbox>) -> Result<(), String> {
        let session = self.start(&inbox).map_err(|error| printable(&format!("{error:#}")))?;
        self.session.get_or_init(|| session);
        Ok(())
    }

    fn send(&self, host: usize, message: Vec<u8>, is_urgent: bool) -> Result<(), String> {
        let key = format!("smalti/{}/{}", self.names[host], self.names[self.own]);
        let urgency = if is_urgent { Urgency::Prompt } else { Urgency::Bulk };
        self.session
            .get()
            .map_or(Ok(()), |it| it.send(&key, message, urgency))
            .map_err(|error| error.to_string())
    }

    fn close(&self) {
        self.session.get().inspect(|session| session.close());
    }
}

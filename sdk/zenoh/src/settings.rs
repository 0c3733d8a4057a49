//! What a user says about a session, and the Zenoh configuration that follows from it.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use zenoh::config::{Config, EndPoint};

use crate::plain;

/// The links that are built in. Both are reliable, which the hosts of a graph depend on.
const PROTOCOLS: [&str; 2] = ["tcp", "tls"];

/// Where a session listens and connects.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Settings {
    /// Endpoints to connect to, such as `tcp/robot.local:7447` or `tls/robot.local:7447`.
    pub connect: Endpoints,
    /// Endpoints to listen on, such as `tcp/0.0.0.0:7447`.
    pub listen: Endpoints,
    /// Whether to look for others by multicast too, and to accept whoever answers.
    pub multicast: bool,
    /// Zenoh's own configuration, for TLS, passwords or a router: a map, or the path of a JSON5 file.
    pub zenoh: Option<Extra>,
    /// For how long a link may be silent or blocked before Zenoh closes it, if not its usual few seconds.
    #[serde(skip)]
    pub patience: Option<Duration>,
    /// Whether it is a router's client and no peer, unless `zenoh` gives a mode. A client hears the router's other peers,
    /// and does not start without the router.
    #[serde(skip)]
    pub is_client: bool,
}

/// One endpoint, or several.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected an endpoint such as tcp/robot.local:7447, or a list of them")]
pub enum Endpoints {
    /// One.
    One(String),
    /// Any number.
    Many(Vec<String>),
}

/// Zenoh's own configuration.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a map of Zenoh's settings, or the path of a JSON5 file")]
pub enum Extra {
    /// The path of a JSON5 file.
    File(PathBuf),
    /// Its content.
    Inline(Map<String, Value>),
}

impl Default for Endpoints {
    fn default() -> Self {
        Self::Many(Vec::new())
    }
}

impl Endpoints {
    /// All of them.
    pub fn as_slice(&self) -> &[String] {
        match self {
            Self::One(one) => std::slice::from_ref(one),
            Self::Many(many) => many,
        }
    }
}

impl Settings {
    /// Fails if an endpoint is malformed, or there is no way to meet anybody. It reads no file.
    pub fn check(&self) -> Result<()> {
        let mut endpoints =
            [&self.connect, &self.listen].into_iter().flat_map(Endpoints::as_slice).peekable();
        ensure!(
            endpoints.peek().is_some() || self.multicast || self.zenoh.is_some(),
            "it has no endpoint; set `connect` or `listen`, as in tcp/robot.local:7447"
        );
        endpoints.try_for_each(|endpoint| check_endpoint(endpoint))
    }

    /// Words such as `connecting to tcp/robot.local:7447`.
    pub fn describe(&self) -> String {
        let sides = [("connecting to", &self.connect), ("listening on", &self.listen)];
        let used = sides.into_iter().filter(|(_, endpoints)| !endpoints.as_slice().is_empty());
        let mut parts = Vec::from_iter(used.map(|(verb, it)| format!("{verb} {}", it.as_slice().join(", "))));
        parts.extend(self.multicast.then(|| "scouting by multicast".into()));
        if parts.is_empty() { "as `zenoh` says".into() } else { parts.join(" and ") }
    }

    pub(crate) fn config(&self) -> Result<Config> {
        self.check()?;
        let merged = self.merged()?;
        // Zenoh does not read its list of known keys, so this would not do what it says.
        let mut keys = merged["transport"]["auth"]["pubkey"].as_object().into_iter().flat_map(Map::values);
        ensure!(keys.all(Value::is_null), "`auth.pubkey` is not supported; use TLS with `enable_mtls`");
        Config::from_json5(&merged.to_string()).map_err(plain).with_context(|| match &self.zenoh {
            Some(Extra::File(path)) => format!("{} is no valid Zenoh configuration", path.display()),
            _ => "`zenoh` is no valid Zenoh configuration".into(),
        })
    }

    /// Left to itself, Zenoh would listen on every interface, and connect to whomever it hears of.
    fn merged(&self) -> Result<Value> {
        let mut config = json!({
            "mode": if self.is_client { "client" } else { "peer" },
            "connect": {
                "timeout_ms": { "router": -1, "peer": -1, "client": 10_000 },
                "retry": { "period_init_ms": 100, "period_max_ms": 1000, "period_increase_factor": 1.5 },
            },
            "listen": { "endpoints": [] },
            "scouting": { "delay": 0, "multicast": { "enabled": false }, "gossip": { "enabled": false } },
        });
        if let Some(patience) = self.patience {
            // Its signs of life come only four times in a lease, so this must outlast one that has just been missed.
            config["transport"]["link"]["tx"] = json!({
                "lease": (2 * patience).as_millis() as u64,
                "queue": { "congestion_control": { "block": { "wait_before_close": patience.as_micros() as u64 } } },
            });
        }
        if self.multicast {
            config["scouting"]["multicast"]["enabled"] = true.into();
        }
        match &self.zenoh {
            Some(Extra::File(path)) => merge(&mut config, read(path)?.into()),
            Some(Extra::Inline(map)) => merge(&mut config, map.clone().into()),
            None => {}
        }
        for (side, endpoints) in [("connect", &self.connect), ("listen", &self.listen)] {
            if !endpoints.as_slice().is_empty() {
                merge(&mut config, json!({ side: { "endpoints": endpoints.as_slice() } }));
            }
        }
        Ok(config)
    }
}

fn check_endpoint(text: &str) -> Result<()> {
    let is_sound = |endpoint: EndPoint| {
        let address = endpoint.address();
        let place = address.as_str().rsplit_once(':');
        PROTOCOLS.contains(&endpoint.protocol().as_str())
            && place.is_some_and(|(name, port)| !name.is_empty() && port.parse::<u16>().is_ok())
    };
    if !text.parse().is_ok_and(is_sound) {
        bail!("`{}` is no endpoint; write tcp/HOST:PORT or tls/HOST:PORT", text.escape_debug());
    }
    Ok(())
}

fn read(path: &Path) -> Result<Map<String, Value>> {
    let text = smalti_text::read(path, smalti_text::DOCUMENT_BYTES)
        .with_context(|| format!("cannot read the Zenoh configuration {}", path.display()))?;
    // Its own message quotes the line, which may hold a password.
    json5::from_str(&text).map_err(|json5::Error::Message { location, .. }| {
        let line = location.map(|place| format!(":{}", place.line)).unwrap_or_default();
        anyhow::anyhow!("{}{line}: this is no JSON5 map; write Zenoh's configuration there", path.display())
    })
}

fn merge(base: &mut Value, overlay: Value) {
    match (base, overlay) {
        (Value::Object(base), Value::Object(overlay)) => {
            overlay.into_iter().for_each(|(key, value)| merge(base.entry(key).or_insert(Value::Null), value));
        }
        (base, overlay) => *base = overlay,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(json: Value) -> Settings {
        serde_json::from_value(json).unwrap()
    }

    #[test]
    fn nothing_is_scouted_or_opened_unless_it_is_asked_for() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "// mine\n{ transport: { auth: { usrpwd: { user: 'a', password: 'b' } } }, }")
            .unwrap();
        let config =
            settings(json!({ "connect": "tcp/127.0.0.1:1", "zenoh": file.path() })).config().unwrap();
        let keys = ["scouting/multicast/enabled", "scouting/gossip/enabled", "listen/endpoints"];
        assert_eq!(keys.map(|key| config.get_json(key).unwrap()), ["false", "false", "[]"]);
        assert_eq!(config.get_json("transport/auth/usrpwd/user").unwrap(), "\"a\"");
        let asked = settings(json!({ "multicast": true })).config().unwrap();
        assert_eq!(asked.get_json(keys[0]).unwrap(), "true");
    }

    #[test]
    fn wrong_settings_are_explained() {
        for (given, words) in [
            (json!({}), "no endpoint"),
            (json!({ "connect": "robot:7447" }), "write tcp/HOST:PORT"),
            (json!({ "listen": ["udp/127.0.0.1:1"] }), "write tcp/HOST:PORT"),
            (json!({ "connect": "tcp/robot" }), "write tcp/HOST:PORT"),
            (json!({ "zenoh": { "trasport": {} } }), "trasport"),
            (json!({ "zenoh": "no-such.json5" }), "no-such.json5"),
            (json!({ "zenoh": { "transport": { "auth": { "pubkey": { "key_size": 1 } } } } }), "enable_mtls"),
        ] {
            let error = format!("{:#}", settings(given).config().unwrap_err());
            assert!(error.contains(words) && !error.contains(".rs:"), "{error}");
        }
    }
}

//! ROS 2's SQLite storage: a table of topics, and one of messages.

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rusqlite::{Connection, OpenFlags, OptionalExtension};
use smalti_formats::{Error, Result};
use tempfile::NamedTempFile;

use super::catalogue::Catalogue;
use super::pages::{self, Salvage};
use super::stream::{Source, invalid};
use super::walk::{Entry, Event, Kind};
use crate::Time;

pub(super) const MAGIC: &[u8] = b"SQLite format 3\0";

/// How many times its size a compressed database may grow to. Images reach about ten.
const MAX_GROWTH: u64 = 10_000;

#[derive(Clone)]
pub(super) struct Database {
    path: PathBuf,
    /// SQLite reads only plain files, so a compressed one is unpacked for as long as it is in use.
    _unpacked: Option<Arc<NamedTempFile>>,
    /// A recorder that died has left its last messages in a write-ahead log.
    has_log: bool,
    is_cut: bool,
}

impl Database {
    pub fn open(source: &Source) -> Result<Self> {
        let unpacked = (!source.is_plain_file()).then(|| unpack(source)).transpose().map_err(|error| {
            Error::new(&source.path, format!("cannot unpack it into a temporary file: {error}"))
                .remedy("set TMPDIR to a folder with room, or unpack it with `unzstd`")
        })?;
        let path = unpacked.as_ref().map_or(source.path.as_path(), NamedTempFile::path).to_owned();
        let mut log = path.clone().into_os_string();
        log.push("-wal");
        let has_log = Path::new(&log).metadata().is_ok_and(|log| log.len() > 0);
        let is_cut = !has_log && pages::is_cut(&path).unwrap_or(true);
        Ok(Self { path, _unpacked: unpacked.map(Arc::new), has_log, is_cut })
    }

    fn connect(&self) -> io::Result<Connection> {
        let path = std::path::absolute(&self.path)?;
        let escaped =
            String::from_iter(path.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02x}")));
        // Told that the file cannot change, SQLite takes no lock and leaves nothing beside it.
        let uri = format!("file:{escaped}?immutable={}", u8::from(!self.has_log));
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
        let connection = Connection::open_with_flags(uri, flags).map_err(invalid)?;
        // The first lets it open a file that is shorter than its header says.
        connection
            .execute_batch("PRAGMA writable_schema = ON; PRAGMA trusted_schema = OFF")
            .map_err(invalid)?;
        // An SQL view in place of a table could run for ever.
        let views = "SELECT count(*) FROM sqlite_master WHERE type <> 'table' AND lower(name) IN ('topics', 'messages')";
        match connection.query_row(views, [], |row| row.get(0)).map_err(invalid)? {
            0i64 => Ok(connection),
            _ => Err(invalid("its topics and messages are not tables")),
        }
    }

    pub fn catalogue(&self) -> io::Result<Catalogue> {
        let (connection, mut catalogue) = (self.connect()?, Catalogue::default());
        each_row(&connection, "SELECT id, name, type, serialization_format FROM topics", |row| {
            let kind = Kind::Named(row.get(2)?);
            catalogue.add(Entry::Channel { id: row.get(0)?, name: row.get(1)?, kind, encoding: row.get(3)? });
            Ok(())
        })
        .map_err(invalid)?;
        let is_counted = !self.is_cut
            && each_row(&connection, "SELECT topic_id FROM messages", |row| {
                row.get(0).map(|channel| _ = catalogue.count(channel, 1))
            })
            .is_ok();
        if !is_counted {
            catalogue.channels.values_mut().for_each(|(topic, _)| topic.count = 0);
            for event in self.rows(catalogue.channels.keys().copied().collect())? {
                if let Event::Message { channel, .. } = event {
                    catalogue.count(channel, 1);
                }
            }
        }
        Ok(catalogue)
    }

    /// The messages of these channels, in the order of recording.
    pub fn rows(&self, wanted: BTreeSet<u32>) -> io::Result<Rows> {
        let channels = Vec::from_iter(wanted.iter().map(u32::to_string)).join(",");
        let query = format!(
            "SELECT rowid, topic_id, timestamp, data FROM messages NOT INDEXED \
             WHERE rowid > ?1 AND topic_id IN ({channels}) ORDER BY rowid LIMIT 1"
        );
        let state = State::Querying(self.connect()?);
        Ok(Rows { database: self.clone(), wanted, query, last_row: i64::MIN, state })
    }
}

fn unpack(source: &Source) -> io::Result<NamedTempFile> {
    let (mut file, most) =
        (NamedTempFile::with_prefix("smalti-bag-")?, source.length()?.saturating_mul(MAX_GROWTH));
    let length = io::copy(&mut source.open()?.take(most), &mut file)?;
    if length < most {
        Ok(file)
    } else {
        Err(invalid(format!("it grows to over {MAX_GROWTH} times its size")))
    }
}

fn each_row(
    connection: &Connection,
    query: &str,
    visit: impl FnMut(&rusqlite::Row) -> rusqlite::Result<()>,
) -> rusqlite::Result<()> {
    connection.prepare(query)?.query_map([], visit)?.collect()
}

pub(super) struct Rows {
    database: Database,
    wanted: BTreeSet<u32>,
    query: String,
    last_row: i64,
    state: State,
}

enum State {
    Querying(Connection),
    /// SQLite gave up. What is left is picked from the pages.
    Salvaging(Salvage),
    Over,
}

impl Iterator for Rows {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        let damage = match &mut self.state {
            State::Over => return None,
            State::Salvaging(salvage) => return salvage.next(),
            State::Querying(_) if self.database.is_cut => "it is cut short".into(),
            State::Querying(connection) => {
                let found = connection.query_row(&self.query, [self.last_row], |row| {
                    let received = Time::from_nanoseconds(row.get(2)?);
                    Ok((row.get(0)?, Event::Message { channel: row.get(1)?, received, data: row.get(3)? }))
                });
                match found.optional() {
                    Ok(None) => return None,
                    Ok(Some((row, event))) if row > self.last_row => {
                        self.last_row = row;
                        return Some(event);
                    }
                    Ok(Some(_)) => "it is damaged (its rows are out of order)".into(),
                    Err(error) => format!("it is damaged ({error})"),
                }
            }
        };
        let salvage = Salvage::open(&self.database.path, self.last_row, self.wanted.clone());
        self.state = salvage.map_or(State::Over, State::Salvaging);
        Some(Event::Damage(format!("{damage}: only its whole messages are read")))
    }
}

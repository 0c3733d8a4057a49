//! MCAP, as `ros2 bag record` writes it.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use mcap::records::MessageHeader;
use mcap::{McapError, WriteOptions, Writer};

use super::{CHUNK_BYTES, Channel, Compression, Sink, unknown};
use crate::Time;

/// Reliable and transient local, with the policies as numbers: the spelling of bags without metadata.
const LATCHED: &str = "\
- history: 1
  depth: 1
  reliability: 1
  durability: 1
  deadline: {sec: 9223372036, nsec: 854775807}
  lifespan: {sec: 9223372036, nsec: 854775807}
  liveliness: 1
  liveliness_lease_duration: {sec: 9223372036, nsec: 854775807}
  avoid_ros_namespace_conventions: false";

pub(super) fn create(file: File, compression: Compression) -> io::Result<Box<dyn Sink>> {
    let compression = match compression {
        Compression::None => None,
        Compression::Lz4 => Some(mcap::Compression::Lz4),
        Compression::Zstd => Some(mcap::Compression::Zstd),
        Compression::Bz2 => return Err(unknown(compression)),
    };
    let options = WriteOptions::new()
        .profile("ros2")
        .library("smalti")
        .compression(compression)
        .compression_level(1)
        // By default the number of threads follows the machine's cores, and the file's bytes would then differ
        // between machines.
        .compression_threads(0)
        .chunk_size(Some(CHUNK_BYTES as u64));
    Ok(Box::new(options.create(BufWriter::new(file)).map_err(plain)?))
}

/// Keeps the kind of a failure to write, such as a full disk.
fn plain(error: McapError) -> io::Error {
    match error {
        McapError::Io(error) => error,
        other => io::Error::other(other.to_string()),
    }
}

impl Sink for Writer<BufWriter<File>> {
    fn declare(&mut self, channel: &Channel) -> io::Result<u32> {
        let schema = self.add_schema(&channel.ros2_kind(), "ros2msg", channel.definition.as_bytes());
        let profiles = if channel.is_latched { LATCHED } else { "" };
        let metadata = [("offered_qos_profiles".into(), profiles.into())].into();
        self.add_channel(schema.map_err(plain)?, channel.name, "cdr", &metadata).map(u32::from).map_err(plain)
    }

    fn append(&mut self, channel: u32, received: Time, data: &[u8]) -> io::Result<()> {
        let time = received.nanoseconds().max(0) as u64;
        let header =
            MessageHeader { channel_id: channel as u16, sequence: 0, log_time: time, publish_time: time };
        self.write_to_known_channel(&header, data).map_err(plain)
    }

    fn close_chunk(&mut self) -> io::Result<()> {
        self.flush().map_err(plain)
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        Writer::finish(&mut self).map_err(plain)?;
        self.into_inner().flush()
    }
}

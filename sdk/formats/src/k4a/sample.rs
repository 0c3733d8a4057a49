//! Writes small recordings, for tests and for the fuzzer.

use super::ebml::id;
use super::{Packet, USUAL_TICK_NS};

const COLOUR: u8 = 1;
const DEPTH: u8 = 2;
const IMU: u8 = 3;

/// A recording as a killed recorder leaves it, with a cluster for each packet. The tracks of colour and of depth
/// each have a compression, such as `b16g`, and a size.
pub fn sample(tracks: [([u8; 4], [u32; 2]); 2], calibration: &str, packets: &[Packet]) -> Vec<u8> {
    let entry = |number: u8, name: &str, codec: &str, private: &[u8]| {
        let fields = [
            (id::TRACK_NUMBER, &[number][..]),
            (id::NAME, name.as_bytes()),
            (id::CODEC_ID, codec.as_bytes()),
        ];
        element(id::TRACK_ENTRY, &[elements(&fields), element(id::CODEC_PRIVATE, private)].concat())
    };
    let [colour, depth] = tracks.map(|(compression, [width, height])| {
        [[40, width, height, 0].map(u32::to_le_bytes).as_flattened(), &compression].concat()
    });
    let entries = [
        entry(COLOUR, "COLOR", "V_MS/VFW/FOURCC", &colour),
        entry(DEPTH, "DEPTH", "V_MS/VFW/FOURCC", &depth),
        entry(IMU, "IMU", "S_K4A/IMU", &[]),
    ];
    let file = elements(&[(id::FILE_NAME, b"calibration.json"), (id::FILE_DATA, calibration.as_bytes())]);
    let header = elements(&[
        (id::EBML, &[]),
        (id::SEGMENT, &[]),
        (id::TRACKS, &entries.concat()),
        (id::ATTACHMENTS, &element(id::ATTACHED_FILE, &file)),
    ]);
    header.into_iter().chain(packets.iter().flat_map(cluster)).collect()
}

fn cluster(packet: &Packet) -> Vec<u8> {
    let (track, time, data) = match packet {
        Packet::Colour(time, data) => (COLOUR, *time, data.clone()),
        Packet::Depth(time, data) => (DEPTH, *time, data.clone()),
        Packet::Imu(reading) => {
            let halves = [reading.force, reading.turn_rate].map(|vector| {
                let floats: [f32; 3] = vector.unwrap_or_default().cast().into();
                [&[0; 8], floats.map(f32::to_le_bytes).as_flattened()].concat()
            });
            (IMU, reading.time, halves.concat())
        }
    };
    let ticks = (time * 1e9 / USUAL_TICK_NS as f64).round() as u64;
    let block = [&[0x80 | track, 0, 0, 0], &data[..]].concat();
    element(id::CLUSTER, &elements(&[(id::TIMESTAMP, &ticks.to_be_bytes()), (id::SIMPLE_BLOCK, &block)]))
}

fn elements(all: &[(u32, &[u8])]) -> Vec<u8> {
    all.iter().flat_map(|&(kind, body)| element(kind, body)).collect()
}

fn element(kind: u32, body: &[u8]) -> Vec<u8> {
    let kind = &kind.to_be_bytes()[kind.leading_zeros() as usize / 8..];
    [kind, &(1 << 28 | body.len() as u32).to_be_bytes(), body].concat()
}

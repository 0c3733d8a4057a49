//! What stands on the floor, and on other furniture.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::fittings::BRASS;
use crate::material::Material::{self, Book, Fabric, Glow, Paint, Wood};
use crate::solid::Shape::{Cushion, Leaf, Turned};
use crate::world::Spot;

pub const OAK: Material = Wood(0xc79f6c);
pub const WALNUT: Material = Wood(0x7a5236);
const COVERS: [u32; 8] = [0x9c3b32, 0x2f5073, 0xd8a640, 0x3f6b4f, 0xe3d9c3, 0x5b3a55, 0xc66b3d, 0x30343c];

/// Four square legs inside the corners of a rectangle.
fn legs(spot: &mut Spot, low: [f64; 2], high: [f64; 2], [side, height]: [f64; 2], material: Material) {
    for x in [low[0], high[0] - side] {
        for y in [low[1], high[1] - side] {
            spot.block([x, y, 0.0], [x + side, y + side, height], material);
        }
    }
}

/// With one seat it is an armchair. The pillows are spread from arm to arm.
pub fn sofa(mut spot: Spot, seats: u32, colour: u32, pillows: &[u32]) {
    const SEAT_M: f64 = 0.58;
    let (half, cloth) = (SEAT_M * f64::from(seats) / 2.0, Fabric(colour));
    legs(&mut spot, [-half - 0.12, -0.8], [half + 0.12, -0.06], [0.05, 0.13], WALNUT);
    spot.add(Cushion([-half - 0.05, -0.84, 0.11], [half + 0.05, -0.02, 0.3], 0.03), cloth);
    spot.add(Cushion([-half - 0.08, -0.18, 0.12], [half + 0.08, 0.0, 0.8], 0.06), cloth);
    for x in [-half - 0.18, half] {
        spot.add(Cushion([x, -0.86, 0.11], [x + 0.18, -0.01, 0.62], 0.07), cloth);
    }
    for x in (0..seats).map(|seat| -half + SEAT_M * f64::from(seat)) {
        spot.add(Cushion([x, -0.88, 0.29], [x + SEAT_M, -0.2, 0.45], 0.055), cloth);
        let back = Cushion([0.0, -0.09, 0.0], [SEAT_M, 0.09, 0.47], 0.075);
        spot.within([x, -0.29, 0.43], [-12.0, 0.0, 0.0]).add(back, cloth);
    }
    for (index, &colour) in pillows.iter().enumerate() {
        let side =
            if pillows.len() > 1 { 2.0 * index as f64 / (pillows.len() - 1) as f64 - 1.0 } else { 0.0 };
        let pillow = Cushion([-0.19, -0.06, 0.0], [0.19, 0.06, 0.36], 0.058);
        spot.within([side * (half - 0.2), -0.52, 0.45], [-24.0, 0.0, -22.0 * side])
            .add(pillow, Fabric(colour));
    }
}

/// Centred on its spot.
pub fn table(spot: &mut Spot, [length, width, height]: [f64; 3], wood: Material) {
    let (x, y) = (length / 2.0, width / 2.0);
    spot.block([-x, -y, height - 0.035], [x, y, height], wood);
    spot.block([0.06 - x, 0.06 - y, height - 0.1], [x - 0.06, y - 0.06, height - 0.035], wood);
    legs(spot, [0.045 - x, 0.045 - y], [x - 0.045, y - 0.045], [0.05, height - 0.035], wood);
}

pub fn chair(mut spot: Spot) {
    legs(&mut spot, [-0.2, -0.42], [0.2, 0.0], [0.038, 0.42], WALNUT);
    spot.block([-0.21, -0.43, 0.42], [0.21, 0.0, 0.45], WALNUT);
    spot.add(Cushion([-0.19, -0.42, 0.44], [0.19, -0.05, 0.49], 0.022), Fabric(0x8fa382));
    for x in [-0.2, 0.162] {
        spot.block([x, -0.038, 0.45], [x + 0.038, 0.0, 0.9], WALNUT);
    }
    for z in [0.62, 0.79] {
        spot.block([-0.162, -0.03, z], [0.162, -0.008, z + 0.09], WALNUT);
    }
}

pub fn bookcase(mut spot: Spot, seed: u64) {
    const HALF_M: f64 = 0.42;
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    spot.block([-HALF_M, -0.03, 0.0], [HALF_M, 0.0, 1.86], OAK);
    for x in [-HALF_M - 0.03, HALF_M] {
        spot.block([x, -0.32, 0.0], [x + 0.03, 0.0, 1.86], OAK);
    }
    for shelf in 0..6 {
        let z = 0.085 + 0.355 * f64::from(shelf);
        spot.block([-HALF_M, -0.31, z - 0.03], [HALF_M, -0.03, z], OAK);
        let (mut x, end) = (-HALF_M, random.random_range(0.0..HALF_M - 0.06));
        while shelf < 5 && x < end {
            let [thick, deep, tall] =
                [0.028..0.06, 0.24..0.29, 0.19..0.29].map(|range| random.random_range(range));
            spot.block([x, -deep, z], [x + thick, -0.05, z + tall], Book(COVERS[random.random_range(0..8)]));
            x += thick + 0.002;
        }
        if x < 0.22 {
            vase(spot.within([0.32, -0.19, z], [0.0; 3]), 0.2, COVERS[random.random_range(0..8)]);
        }
    }
}

pub fn sideboard(spot: &mut Spot, colour: u32) {
    legs(spot, [-0.6, -0.37], [0.6, -0.04], [0.045, 0.16], WALNUT);
    spot.block([-0.65, -0.4, 0.16], [0.65, -0.02, 0.75], WALNUT);
    spot.block([-0.67, -0.43, 0.75], [0.67, -0.02, 0.78], WALNUT);
    for x in [-0.62, -0.2, 0.22] {
        for z in [0.19, 0.47] {
            spot.block([x, -0.415, z], [x + 0.4, -0.4, z + 0.255], Paint(colour));
            spot.block([x + 0.14, -0.435, z + 0.16], [x + 0.26, -0.415, z + 0.18], BRASS);
        }
    }
}

pub fn pile_of_books(mut spot: Spot, count: usize) {
    for (index, &cover) in COVERS.iter().enumerate().take(count) {
        let mut place = spot.within([0.0, 0.0, 0.03 * index as f64], [0.0, 0.0, 14.0 * index as f64]);
        place.block([-0.12, -0.085, 0.0], [0.12, 0.085, 0.03], Paint(cover));
    }
}

pub fn vase(mut spot: Spot, height: f64, colour: u32) {
    let profile = [
        [0.0, 0.0],
        [0.18, 0.0],
        [0.3, 0.2],
        [0.32, 0.4],
        [0.25, 0.6],
        [0.12, 0.78],
        [0.16, 1.0],
        [0.0, 0.9],
    ];
    spot.add(Turned([0.0, 0.0], &profile.map(|point| point.map(|share| share * height))), Paint(colour));
}

pub fn bowl(mut spot: Spot) {
    let profile = [[0.0, 0.0], [0.07, 0.0], [0.13, 0.035], [0.16, 0.08], [0.15, 0.08], [0.0, 0.025]];
    spot.add(Turned([0.0, 0.0], &profile), Paint(0xe9e4d8));
    for ([x, y], colour) in [([-0.08, -0.04], 0xe08a26), ([0.01, -0.06], 0xb8352b), ([-0.02, 0.02], 0x9bb53c)]
    {
        spot.add(Cushion([x, y, 0.04], [x + 0.078, y + 0.078, 0.118], 0.038), Paint(colour));
    }
}

pub fn lamp(mut spot: Spot, height: f64) {
    let (radius, rim) = (0.1 + 0.07 * height, 0.9 * height - 0.14);
    let stand = [[0.0, 0.0], [0.65 * radius, 0.0], [0.65 * radius, 0.02], [0.015, 0.04], [0.015, rim]];
    spot.add(Turned([0.0, 0.0], &stand), BRASS);
    spot.add(
        Turned([0.0, 0.0], &[[0.0, rim], [radius, rim], [0.65 * radius, height], [0.0, height]]),
        Glow(0xfbe6b6),
    );
}

pub fn plant(mut spot: Spot, size: f64) {
    /// Successive leaves of many plants stand this far apart.
    const GOLDEN_ANGLE_DEG: f64 = 137.5;
    let pot =
        [[0.0, 0.0], [0.13, 0.0], [0.18, 0.3], [0.195, 0.3], [0.195, 0.35], [0.17, 0.35], [0.165, 0.32]];
    spot.add(Turned([0.0, 0.0], &pot.map(|point| point.map(|share| share * size))), Paint(0xb9673f));
    let stem = [[0.17, 0.32], [0.015, 0.33], [0.01, 0.95]];
    spot.add(Turned([0.0, 0.0], &stem.map(|point| point.map(|share| share * size))), Paint(0x4a3a28));
    for leaf in 0..26 {
        let youth = leaf as f64 / 25.0;
        let turns = [0.0, -35.0 - 42.0 * youth, GOLDEN_ANGLE_DEG * leaf as f64];
        let green = Paint([0x3f7d3c, 0x5a9645, 0x2f6638][leaf % 3]);
        spot.within([0.0, 0.0, size * (0.4 + 0.55 * youth)], turns)
            .add(Leaf(0.42 * size, 0.14 * size), green);
    }
}

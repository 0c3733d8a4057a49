//! A corridor 2.2 metres wide that runs along x.

use smalti_geometry::{Point, Vector};

use super::fittings::{door, picture, shell, window};
use super::furniture::{
    OAK, WALNUT, bookcase, bowl, chair, lamp, pile_of_books, plant, sideboard, table, vase,
};
use crate::lighting::Lamp;
use crate::material::Material::{Paint, Rug};
use crate::world::{Plan, Spot};

const HALF_WIDTH_M: f64 = 1.1;
const END_M: f64 = 13.0;

fn left(plan: &mut Plan, x: f64) -> Spot<'_> {
    plan.at(x, HALF_WIDTH_M, 0.0)
}

fn right(plan: &mut Plan, x: f64) -> Spot<'_> {
    plan.at(x, -HALF_WIDTH_M, 180.0)
}

pub fn plan() -> Plan {
    let mut plan = Plan::default();
    shell(&mut plan, [-1.0, -HALF_WIDTH_M], [END_M, HALF_WIDTH_M], [0xe2d8c4, 0xe2d8c4, 0xc3ccc9, 0xb7c4b8]);
    window(plan.at(END_M, 0.0, -90.0));
    for (x, leaf) in [(1.5, Paint(0x6f8f96)), (6.2, OAK), (10.4, Paint(0x9c5546))] {
        door(left(&mut plan, x), leaf);
    }
    for (x, leaf) in [(3.4, WALNUT), (8.3, Paint(0x7d9170))] {
        door(right(&mut plan, x), leaf);
    }
    for (number, x) in [3.0, 4.0, 7.6, 9.2, 11.7].into_iter().enumerate() {
        picture(left(&mut plan, x), [0.75 - 0.25 * (number % 2) as f64, 0.55], 1.42, number as u32);
    }
    for (number, x) in [1.9, 4.7, 6.9, 9.8, 11.0].into_iter().enumerate() {
        picture(right(&mut plan, x), [0.45 + 0.35 * (number % 2) as f64, 0.6], 1.4, number as u32 + 6);
    }
    for (x, field, border) in
        [(1.4, 0xa3473a, 0x2f4560), (5.3, 0x3d5f73, 0x8a3b24), (9.2, 0xb98f3e, 0x3f5a48)]
    {
        plan.at(x, 0.0, 0.0).block([0.0, -0.48, 0.0], [2.7, 0.48, 0.012], Rug(field, border));
    }
    furnish(&mut plan);
    let ceiling_lamp =
        |x| Lamp { position: Point::new(x, 0.0, 2.35), radius_m: 0.3, power: Vector::new(1.7, 1.6, 1.4) };
    plan.lamps = [0.5, 4.2, 7.9, 11.6].map(ceiling_lamp).into();
    plan
}

fn furnish(plan: &mut Plan) {
    let mut spot = left(plan, 3.5);
    sideboard(&mut spot, 0xd9c9a3);
    lamp(spot.within([0.45, -0.22, 0.78], [0.0; 3]), 0.45);
    bowl(spot.within([-0.25, -0.23, 0.78], [0.0; 3]));
    bookcase(right(plan, 5.8), 3);
    for x in [7.5, 8.1] {
        chair(left(plan, x).within([0.0, -0.04, 0.0], [0.0; 3]));
    }
    let mut spot = plan.at(10.3, -0.87, 0.0);
    table(&mut spot, [1.1, 0.4, 0.78], OAK);
    vase(spot.within([-0.3, 0.0, 0.78], [0.0; 3]), 0.32, 0x2f5073);
    pile_of_books(spot.within([0.25, 0.0, 0.78], [0.0; 3]), 3);
    for (x, y, size) in [(2.3, -0.78, 0.75), (5.1, 0.78, 0.8), (9.2, 0.8, 0.7), (12.3, -0.65, 1.0)] {
        plant(plan.at(x, y, 0.0), size);
    }
}

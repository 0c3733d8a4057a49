//! A living room of 4.8 by 4 metres, centred on the origin.

use smalti_geometry::{Point, Vector};

use super::fittings::{door, picture, shell, window};
use super::furniture::{
    OAK, WALNUT, bookcase, bowl, chair, lamp, pile_of_books, plant, sideboard, sofa, table, vase,
};
use crate::lighting::Lamp;
use crate::material::Material::{Paint, Rug};
use crate::world::Plan;

pub fn plan() -> Plan {
    let mut plan = Plan::default();
    shell(&mut plan, [-2.4, -2.0], [2.4, 2.0], [0xb7c4b8, 0xe2d8c4, 0xe2d8c4, 0xe2d8c4]);
    sitting_area(&mut plan);
    dining_area(&mut plan);

    door(plan.at(-1.45, -2.0, 180.0), Paint(0x6f8f96));
    let mut spot = plan.at(-0.05, -2.0, 180.0);
    sideboard(&mut spot, 0xd9c9a3);
    lamp(spot.within([0.45, -0.22, 0.78], [0.0; 3]), 0.5);
    pile_of_books(spot.within([-0.05, -0.24, 0.78], [0.0; 3]), 4);
    plant(spot.within([-0.45, -0.23, 0.78], [0.0; 3]), 0.38);
    picture(plan.at(0.0, -2.0, 180.0), [0.6, 0.45], 1.48, 2);

    bookcase(plan.at(-2.38, -0.65, 90.0), 1);
    bookcase(plan.at(-2.38, 0.26, 90.0), 2);
    picture(plan.at(-2.4, 1.3, 90.0), [0.4, 0.55], 1.45, 7);

    plan.lamps = vec![
        Lamp { position: Point::new(2.2, 0.2, 1.7), radius_m: 0.5, power: Vector::new(2.3, 2.4, 2.6) },
        Lamp { position: Point::new(-0.3, -0.1, 2.35), radius_m: 0.35, power: Vector::new(2.3, 2.1, 1.8) },
        Lamp { position: Point::new(1.5, 1.68, 1.45), radius_m: 0.15, power: Vector::new(0.9, 0.65, 0.3) },
    ];
    plan
}

fn sitting_area(plan: &mut Plan) {
    plan.at(0.0, 0.0, 0.0).block([-1.15, -0.5, 0.0], [1.15, 1.25, 0.012], Rug(0xa3473a, 0x2f4560));
    sofa(plan.at(0.1, 1.96, 0.0), 3, 0x41708a, &[0xe0ac45, 0xe8dfcd]);
    sofa(plan.at(-1.98, 1.62, 48.0), 1, 0xc9953f, &[0x3d5f73]);
    picture(plan.at(-0.25, 2.0, 0.0), [0.85, 0.55], 1.38, 1);
    picture(plan.at(0.62, 2.0, 0.0), [0.42, 0.55], 1.38, 3);
    lamp(plan.at(1.5, 1.68, 0.0), 1.58);
    plant(plan.at(2.0, 1.55, 0.0), 1.0);
    let mut spot = plan.at(0.1, 0.62, 0.0);
    table(&mut spot, [1.0, 0.52, 0.42], WALNUT);
    pile_of_books(spot.within([-0.25, 0.0, 0.42], [0.0, 0.0, -10.0]), 3);
    vase(spot.within([0.27, 0.05, 0.42], [0.0; 3]), 0.24, 0xe9e4d8);
}

fn dining_area(plan: &mut Plan) {
    window(plan.at(2.4, 0.2, -90.0));
    let mut spot = plan.at(1.72, -1.05, 90.0);
    table(&mut spot, [1.1, 0.75, 0.75], OAK);
    bowl(spot.within([0.1, 0.0, 0.75], [0.0; 3]));
    vase(spot.within([-0.28, -0.12, 0.75], [0.0; 3]), 0.3, 0x2f5073);
    chair(plan.at(1.0, -1.1, 98.0));
    chair(plan.at(1.68, -0.15, 8.0));
    picture(plan.at(1.55, -2.0, 180.0), [0.8, 0.55], 1.42, 4);
    picture(plan.at(2.4, -1.45, -90.0), [0.4, 0.5], 1.42, 5);
}

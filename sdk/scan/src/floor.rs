//! Free space in a height map (Zienkiewicz 2017, 6.6.4).

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smalti_heights::{Cell, Mesh, Occupancy, Plan};
use smalti_sdk::geometry::Vector;

/// Beyond this, which is 40 m square at 1 cm, the cells grow.
const MOST_CELLS: usize = 16 << 20;

/// What counts as floor, and how finely it is divided.
#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Floor {
    /// What is further above or below the floor than this is occupied, in metres.
    #[schemars(range(min = 0.0001))]
    pub threshold_m: f32,
    /// The side of a cell, in metres.
    #[schemars(range(min = 0.001, max = 10))]
    pub resolution_m: f64,
    /// The floor's height in the world.
    pub floor_m: f32,
}

impl Default for Floor {
    fn default() -> Self {
        Self { threshold_m: 0.01, resolution_m: 0.01, floor_m: 0.0 }
    }
}

impl Floor {
    /// A grid over the mesh and the state of each of its cells, unless the mesh is empty.
    pub fn grid(&self, mesh: &Mesh) -> Option<(Plan, Vec<Occupancy>)> {
        let plan = mesh.plan(self.resolution_m, MOST_CELLS)?;
        let cells = self.judge(mesh, &plan);
        Some((plan, cells))
    }

    /// The same floor, for a mesh that is relative to `offset`.
    #[doc(hidden)]
    pub fn relative_to(self, offset: &Vector, mesh: &Mesh) -> Self {
        Self { floor_m: (f64::from(self.floor_m) - mesh.up.dot(offset)) as f32, ..self }
    }

    /// The plan knows each cell's centre. An obstacle may be thinner than a cell, so every vertex has a say too.
    fn judge(&self, mesh: &Mesh, plan: &Plan) -> Vec<Occupancy> {
        let Self { threshold_m, floor_m, .. } = *self;
        let judge = |cell: Option<Cell>| {
            Occupancy::of(cell.map(|cell| Cell { height_m: cell.height_m - floor_m, ..cell }), threshold_m)
        };
        let (mut cells, level_from_world) =
            (Vec::from_iter(plan.cells.iter().copied().map(judge)), mesh.level_from_world());
        for vertex in &mesh.vertices {
            let point = level_from_world * vertex.position;
            let cell = Cell {
                height_m: point.z as f32,
                sigma_m: vertex.sigma_m,
                level: vertex.level,
                colour: vertex.colour,
            };
            if judge(Some(cell)) == Occupancy::Occupied {
                let [x, y] =
                    [0, 1].map(|axis| ((point[axis] - plan.origin[axis]) / plan.resolution_m) as usize);
                cells[y * plan.size[0] as usize + x] = Occupancy::Occupied;
            }
        }
        cells
    }
}

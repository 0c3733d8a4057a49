//! Grids over an image, by which landmarks are spread evenly.

use smalti_sdk::geometry::Camera;
use smalti_sdk::geometry::nalgebra::Vector2;
use smalti_vision::Pixel;

/// Corners nearer than this to each other along both axes are the same corner.
const SAME_CORNER_PX: f64 = 3.0;

/// Where little of an image has texture, it gets this many times as many cells.
pub const CLOSER: usize = 25;

/// A count for each of some square cells.
pub struct Cells {
    side_px: f64,
    shape: [usize; 2],
    counts: Vec<u32>,
}

impl Cells {
    /// About this many cells, all at zero.
    pub fn new(camera: &Camera, cells: usize) -> Self {
        Self::of_side(camera, (camera.pixels() as f64 / cells as f64).sqrt().max(SAME_CORNER_PX))
    }

    fn of_side(camera: &Camera, side_px: f64) -> Self {
        let shape = [camera.width, camera.height].map(|size| (f64::from(size) / side_px) as usize + 1);
        Self { side_px, shape, counts: vec![0; shape[0] * shape[1]] }
    }

    /// The count of the cell that holds `pixel`, or else is nearest to it.
    pub fn at(&mut self, pixel: Pixel) -> &mut u32 {
        let [column, row] =
            [0, 1].map(|axis| ((pixel[axis] / self.side_px) as usize).min(self.shape[axis] - 1));
        &mut self.counts[row * self.shape[0] + column]
    }
}

/// Where an image has room for another landmark: in an empty cell, and not on a corner just across its edge.
pub struct Vacancies {
    cells: Cells,
    corners: Cells,
}

impl Vacancies {
    pub fn new(camera: &Camera, cells: usize) -> Self {
        Self { cells: Cells::new(camera, cells), corners: Cells::of_side(camera, 2.0 * SAME_CORNER_PX) }
    }

    pub fn occupy(&mut self, pixel: Pixel) {
        *self.cells.at(pixel) += 1;
        for (x, y) in [(-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)] {
            *self.corners.at(pixel + Vector2::new(x, y) * SAME_CORNER_PX) += 1;
        }
    }

    pub fn is_vacant(&mut self, pixel: Pixel) -> bool {
        *self.cells.at(pixel) == 0 && *self.corners.at(pixel) == 0
    }

    /// Occupies a place if it is vacant, and says whether it was.
    pub fn claim(&mut self, pixel: Pixel) -> bool {
        let is_vacant = self.is_vacant(pixel);
        if is_vacant {
            self.occupy(pixel);
        }
        is_vacant
    }
}

//! Poses that are written as matrices.

use std::path::Path;

use smalti_geometry::Pose;

use super::{NumberedPose, check_width, values};
use crate::table::{Row, Table};
use crate::trajectory::TimedPose;
use crate::{Error, Result, rigid};

const NOT_RIGID: &str = "this matrix is not a rigid transform";
const LAYOUT: &str =
    "write it by rows: a rotation, a translation in the fourth column, and any last row 0 0 0 1";

/// The pose of three or four rows that start at `row`, unless it is marked as lost.
pub(super) fn pose(values: &[f64], row: &Row) -> Result<Option<Pose>> {
    if is_lost(values) {
        return Ok(None);
    }
    rigid::pose(values, rigid::POSE_TOLERANCE).map(Some).ok_or_else(|| row.error(NOT_RIGID).remedy(LAYOUT))
}

fn is_lost(values: &[f64]) -> bool {
    values.iter().any(|value| !value.is_finite()) || values.iter().all(|&value| value == 0.0)
}

/// Rows of a timestamp and `N` numbers.
pub(super) fn timed<const N: usize>(path: &Path, table: &Table) -> Result<Vec<TimedPose>> {
    super::timed(table, [&["number"]; N], |values, line| {
        rigid::pose(&values, rigid::POSE_TOLERANCE)
            .ok_or_else(|| Error::new(path, NOT_RIGID).at_line(line).remedy(LAYOUT))
    })
}

/// Matrices of three or four lines, one below another. In Redwood's `.log`, three integers head each.
pub(super) fn stacked(table: &Table) -> Result<Vec<NumberedPose>> {
    let is_log = table.width() == 3;
    // The first matrix shows the height of all: a rotation has no row of zeros.
    let fourth = table.rows().nth(3 + usize::from(is_log)).map(|row| values(&row)).transpose()?;
    let is_last_row = |row: Vec<f64>| {
        row.len() == 4 && (is_lost(&row[..3]) || rigid::is_last_row(&row, rigid::POSE_TOLERANCE))
    };
    let height = if is_log || fourth.is_some_and(is_last_row) || table.rows().count() == 4 { 4 } else { 3 };

    let (mut rows, mut poses, mut stated) = (table.rows(), Vec::new(), Vec::new());
    loop {
        let block = Vec::from_iter(rows.by_ref().take(height + usize::from(is_log)));
        let Some(first) = block.first() else { break };
        if is_log {
            check_width(first, 3)?;
            stated.push(first.number(0)?);
        }
        let mut matrix = Vec::new();
        for row in &block[usize::from(is_log)..] {
            check_width(row, 4)?;
            matrix.extend(values(row)?);
        }
        if matrix.len() < 4 * height {
            return Err(first.error("this matrix lacks its last rows").remedy("complete or remove the pose"));
        }
        poses.push(NumberedPose { number: poses.len() as u64, world_from_camera: pose(&matrix, first)? });
    }
    // A log that counts from zero may leave frames out.
    if stated.first() == Some(&0.0) && stated.is_sorted_by(|a, b| a < b && b.fract() == 0.0) {
        poses.iter_mut().zip(stated).for_each(|(pose, number)| pose.number = number as u64);
    }
    Ok(poses)
}

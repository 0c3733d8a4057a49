//! `geometry_msgs` and `tf2_msgs`.

use smalti_geometry::{Pose as Isometry, Rotation, Vector, nalgebra};

use super::{Header, messages};
use crate::Malformed;

messages! {
    /// A direction or a displacement.
    Vector3 = "geometry_msgs/Vector3" {
        /// Along x.
        x: f64,
        /// Along y.
        y: f64,
        /// Along z.
        z: f64,
    }

    /// A position, in metres.
    Point = "geometry_msgs/Point" {
        /// Along x.
        x: f64,
        /// Along y.
        y: f64,
        /// Along z.
        z: f64,
    }

    /// A rotation.
    Quaternion = "geometry_msgs/Quaternion" {
        /// The first imaginary part.
        x: f64,
        /// The second.
        y: f64,
        /// The third.
        z: f64,
        /// The real part.
        w: f64 = 1.0,
    }

    /// Where a body is.
    Pose = "geometry_msgs/Pose" {
        /// Of its origin.
        position: Point,
        /// Of its axes.
        orientation: Quaternion,
    }

    /// Where a body was at one time.
    PoseStamped = "geometry_msgs/PoseStamped" {
        /// The time, and the frame that the pose is given in.
        header: Header,
        /// The pose.
        pose: Pose,
    }

    /// A pose and its uncertainty.
    PoseWithCovariance = "geometry_msgs/PoseWithCovariance" {
        /// The pose.
        pose: Pose,
        /// Six rows: position, then rotation.
        covariance: [f64; 36] = [0.0; 36],
    }

    /// A velocity.
    Twist = "geometry_msgs/Twist" {
        /// In metres a second.
        linear: Vector3,
        /// In radians a second.
        angular: Vector3,
    }

    /// A velocity and its uncertainty.
    TwistWithCovariance = "geometry_msgs/TwistWithCovariance" {
        /// The velocity.
        twist: Twist,
        /// Six rows: linear, then angular.
        covariance: [f64; 36] = [0.0; 36],
    }

    /// `parent_from_child`.
    Transform = "geometry_msgs/Transform" {
        /// The child's origin.
        translation: Vector3,
        /// The child's axes.
        rotation: Quaternion,
    }

    /// How two frames stood at one time.
    TransformStamped = "geometry_msgs/TransformStamped" {
        /// The time, and the parent frame.
        header: Header,
        /// The child frame.
        child_frame_id: String,
        /// `parent_from_child`.
        transform: Transform,
    }

    /// What `/tf` and `/tf_static` carry.
    TfMessage = "tf2_msgs/TFMessage" {
        /// Edges of the tree of frames.
        transforms: Vec<TransformStamped>,
    }
}

/// How far from one the length of a quaternion that was typed into a launch file may be.
const ROUNDING: f64 = 0.02;

fn isometry(origin: Vector, &Quaternion { x, y, z, w }: &Quaternion) -> Result<Isometry, Malformed> {
    let turn = nalgebra::Quaternion::new(w, x, y, z);
    if !origin.norm().is_finite() {
        Err(Malformed("a position is not finite".into()))
    } else if (turn.norm() - 1.0).abs() < ROUNDING {
        Ok(Isometry::from_parts(origin.into(), Rotation::new_normalize(turn)))
    } else {
        Err(Malformed(format!("a rotation's quaternion has length {:.3}, not 1", turn.norm())))
    }
}

impl Pose {
    /// `frame_from_body`, unless the numbers are no pose.
    pub fn isometry(&self) -> Result<Isometry, Malformed> {
        let Point { x, y, z } = self.position;
        isometry(Vector::new(x, y, z), &self.orientation)
    }
}

impl Transform {
    /// `parent_from_child`, unless the numbers are no pose.
    pub fn isometry(&self) -> Result<Isometry, Malformed> {
        isometry(self.translation.clone().into(), &self.rotation)
    }
}

impl From<Vector3> for Vector {
    fn from(Vector3 { x, y, z }: Vector3) -> Self {
        Self::new(x, y, z)
    }
}

impl From<Vector> for Vector3 {
    fn from(vector: Vector) -> Self {
        Self { x: vector.x, y: vector.y, z: vector.z }
    }
}

impl From<Rotation> for Quaternion {
    fn from(turn: Rotation) -> Self {
        Self { x: turn.i, y: turn.j, z: turn.k, w: turn.w }
    }
}

impl From<Isometry> for Pose {
    fn from(pose: Isometry) -> Self {
        let [x, y, z] = pose.translation.vector.into();
        Self { position: Point { x, y, z }, orientation: pose.rotation.into() }
    }
}

impl From<Isometry> for Transform {
    fn from(pose: Isometry) -> Self {
        Self { translation: pose.translation.vector.into(), rotation: pose.rotation.into() }
    }
}

impl TfMessage {
    /// One edge, whose parent `header` names.
    pub fn single(header: Header, child: &str, parent_from_child: smalti_geometry::Pose) -> Self {
        let edge =
            TransformStamped { header, child_frame_id: child.into(), transform: parent_from_child.into() };
        Self { transforms: vec![edge] }
    }
}

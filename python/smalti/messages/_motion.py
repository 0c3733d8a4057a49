"""Where the camera is, and what other sensors say of its motion."""

from collections.abc import Sequence
from dataclasses import dataclass

from ._fields import Matrix6, Pose, Rotation, Vector
from ._images import Stamp
from ._wire import Message


@dataclass(frozen=True)
class Basis:
    """The state of the map to which a pose or a constraint refers."""

    segment: int = 0
    """The piece of the scan. Each has its own world until it is joined to another."""
    epoch: int = 0
    """How many corrections fusion had applied."""


@dataclass(frozen=True, eq=False)
class Quality:
    """How well a frame fitted the model."""

    inliers: int
    inlier_share: float
    residual_m: float
    covariance: Matrix6
    """Of the twist in `world_from_camera * exp(twist)`: translation, and then rotation."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A pose that is known."""

    world_from_camera: Pose
    basis: Basis = Basis()
    quality: Quality | None = None


class CameraPose(Message, type="smalti.CameraPose"):
    """The outcome of tracking one frame."""

    stamp: Stamp
    estimate: Estimate | None
    """None when the frame is lost."""


@dataclass(frozen=True, eq=False)
class ImuSample:
    """One reading, in the camera's axes and on its clock."""

    time: float
    turn_rate: Vector | None = None
    """The gyroscope's, in radians a second."""
    force: Vector | None = None
    """The accelerometer's, in m/s². At rest it points up."""
    level_from_camera: Rotation | None = None
    """An AHRS's own estimate, in a world whose z is up."""


class Imu(Message, type="smalti.Imu"):
    """The readings after the previous frame's time, up to this one's."""

    stamp: Stamp
    samples: Sequence[ImuSample]


class Odometry(Message, type="smalti.Odometry"):
    """Where the wheels say that the robot is. Its x is forward and its z up."""

    stamp: Stamp
    odometry_from_robot: Pose


class Seed(Message, type="smalti.Seed"):
    """A frame's pose by some odometry. Only the motion between two seeds of one `origin` counts."""

    stamp: Stamp
    origin: str
    rotation: Rotation
    position: Vector | None = None
    turn_variance: float | None = None
    """Since the origin, in rad². Without it the turn is only a first guess."""


class Gravity(Message, type="smalti.Gravity"):
    """Which way is up at one frame, in the camera's axes."""

    stamp: Stamp
    up: Vector
    sigma_rad: float

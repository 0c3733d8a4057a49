"""The stock nodes in Python. Each imports its maker's package only when it starts, so all are listed without them."""

from .onnx import DepthModel, MaskModel
from .realsense import RealSense
from .webcam import Webcam

__all__ = ["DepthModel", "MaskModel", "RealSense", "Webcam"]

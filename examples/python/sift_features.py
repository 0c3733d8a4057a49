"""Describes keyframes by OpenCV's SIFT. Any detector will do, with binary or float descriptors of any length."""

from dataclasses import replace

import cv2
import numpy as np
import smalti
from smalti.messages import Features, Keyframe, Keyframes


class Sift(smalti.Node, type="sift.features"):
    """Gives each keyframe SIFT features, by which places are recognised and verified."""

    keyframes = smalti.Input(Keyframes, "Keyframes with their images.")
    described = smalti.Output(Keyframes, "The same, with their features.", name="keyframes")

    count: int = smalti.param("The most features in one keyframe.", default=1000, minimum=1)

    def start(self) -> None:
        self.sift = cv2.SIFT.create(nfeatures=self.count, contrastThreshold=0.01)

    def tick(self, tick: smalti.Tick) -> None:
        tick.write(self.described, Keyframes(self.describe(it) for it in tick.read(self.keyframes)))

    def describe(self, keyframe: Keyframe) -> Keyframe:
        if keyframe.grey is None:
            return keyframe
        keypoints, descriptors = self.sift.detectAndCompute(keyframe.grey, None)
        if not keypoints:
            return keyframe
        self.host.count("features", len(keypoints))
        pixels = np.array([it.pt for it in keypoints])
        sigma_px = np.array([max(it.size / 8, 0.5) for it in keypoints])
        # The square roots of a normalised histogram make the Euclidean distance Hellinger's.
        rooted = np.sqrt(descriptors / descriptors.sum(axis=1, keepdims=True).clip(min=1))
        return replace(keyframe, features=Features(keyframe.stamp, pixels, rooted, sigma_px))

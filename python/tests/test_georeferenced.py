import numpy as np

import smalti
from smalti._poses import pose_of

UTM = np.array([500_123.25, 5_400_456.5, 412.125])


def test_pushed_poses_in_utm_come_back_whole(short):
    def scan(out, shift):
        with smalti.Mapper("posed", camera=short.camera, out=out) as mapper:
            for (time, depth, colour), row in zip(short.metres(), short.truth, strict=False):
                pose = pose_of(row[4:], row[1:4] + shift)
                assert np.allclose(mapper.push(time, depth=depth, colour=colour, pose=pose), pose, rtol=0, atol=1e-6)
        return mapper.result

    near, far = scan("near", 0), scan("far", UTM)
    assert (near.points.dtype, far.points.dtype, far.mesh.vertices.dtype) == (np.float32, np.float64, np.float64)
    assert far.stats["offset_m"] == [500_100, 5_400_500, 400]
    for result in far, smalti.load("far/map.smalti"), smalti.load("far/map.ply"):
        assert np.allclose(result.trajectory[:, 1:4] - UTM, near.trajectory[:, 1:4], rtol=0, atol=2e-6)
        gaps = [np.linalg.norm(near.points - point, axis=1).min() for point in result.points[::1000] - UTM]
        assert np.median(gaps) < 1e-4

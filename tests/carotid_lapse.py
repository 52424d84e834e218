"""The carotid of docs/footage.md on the twin, and its leukocytes' speeds."""

import numpy as np
from scipy.spatial import KDTree

import stillplane
from cell_tracks import steps
from stillplane._run.trial import build_twin
from stillplane_control.analysis.motion.rest import resting_um

FROM_UM, TO_UM, STEP_UM, FRAMES_PER_PLANE = -30, 12, 3, 2
LINK_UM = 12.0


def film(keys, folder, volumes, interval_s, meanwhile=None):
    """Return the twin and the time-lapse's path. `meanwhile` makes a process of the twin's."""
    twin = build_twin(scenario := stillplane.load_scenario("free-carotid", keys))
    with stillplane.connect(scenario, rig=twin.rig, out=folder) as session:
        session.move_to(resting_um(twin.truth.target_um(np.linspace(0, 10, 2000))))
        session.hold()
        if meanwhile:
            twin.clock.env.process(meanwhile(twin))
        path = session.stack(
            FROM_UM,
            TO_UM,
            STEP_UM,
            frames_per_plane=FRAMES_PER_PLANE,
            repeats=volumes,
            interval_s=interval_s,
        )
    return twin, scenario, path


def speeds_um_per_min(twin, scenario, path):
    """Of each step: as tracked, and truly for the cell that was nearest its start."""
    cells, times_s = twin.microscope.labelled[1], np.linspace(0, 30, 6000)
    pose = twin.body.pose(times_s)
    plane_um = np.mean(twin.truth.target_um(times_s) - pose.sink_um) - scenario.specimen.depth_um
    middle_um = -pose.shift_x_um.mean(), -pose.shift_y_um.mean(), plane_um + (FROM_UM + TO_UM) / 2
    speeds = []
    for start_um, end_um, from_s, to_s in steps(path, channel=1, link_um=LINK_UM)[0]:
        _, cell = KDTree(cells.places_um(from_s)).query(start_um[::-1] + middle_um)
        true_um = cells.places_um(to_s)[cell] - cells.places_um(from_s)[cell]
        speeds.append(np.linalg.norm([end_um - start_um, true_um], axis=1) * 60 / (to_s - from_s))
    return np.transpose(speeds)

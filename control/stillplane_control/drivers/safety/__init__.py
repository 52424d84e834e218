"""The rig file's limits, enforced between the controller and every driver, a lab's own included."""

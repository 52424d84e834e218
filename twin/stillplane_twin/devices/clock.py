"""Simulated time."""

import simpy

from stillplane_twin.settings import HostSettings


class TwinClock:
    """A `Clock` whose sleeping runs the simulation."""

    def __init__(self, env: simpy.Environment, host: HostSettings) -> None:
        self.env = env
        self.host = host

    def now_s(self) -> float:
        return float(self.env.now)

    def sleep_until(self, time_s: float) -> None:
        if time_s > self.env.now:
            self.env.run(until=time_s)

    def account_for_fit(self) -> None:
        self.sleep_until(self.now_s() + self.host.fit_s)

    def arrival_s(self) -> float:
        """When a command sent now reaches its device."""
        return self.now_s() + self.host.link_ms / 1e3

"""The simulated devices: simpy processes behind the controller's Protocols."""

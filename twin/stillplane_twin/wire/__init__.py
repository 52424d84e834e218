"""The twin in real time, behind the wire protocols of the devices that it stands for."""

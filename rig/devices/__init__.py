"""The devices. Each module imports its library only when a device is opened."""

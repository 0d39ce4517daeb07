"""The messages between the devices in the field and the controller, and both of their ends."""

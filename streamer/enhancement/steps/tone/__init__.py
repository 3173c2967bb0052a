"""The tone step: the range in use, the veil and light maps, brightness and gamma."""

"""Appearing as an ONVIF camera, with what a Profile S client needs to adopt one. We are not certified."""

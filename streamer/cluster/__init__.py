"""Whole streams and whole files, spread over machines by Ray. Nothing else imports Ray."""

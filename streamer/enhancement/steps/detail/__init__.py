"""The detail step: art-photographic detail enhancement (Son, Lee, Kang and Lee, 2014)."""

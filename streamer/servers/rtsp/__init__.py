"""The RTSP server (RFC 2326). We hold the conversation; FFmpeg makes the RTP packets.

No library fits: GStreamer's server installs from no wheel, and FFmpeg's RTSP muxer can only push.
"""

"""The default policy: a leader and followers that fit any factory."""

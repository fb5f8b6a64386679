"""The adaptive loop, and the error bounds that steer it."""

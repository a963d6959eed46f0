"""Links that come and go, and channels that distort what they carry."""

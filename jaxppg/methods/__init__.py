"""Recording to beats. Each module named after a method has `find(recording, options)`."""

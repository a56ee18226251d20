"""What is written for people: the log, cube files, and the planes of pictures."""

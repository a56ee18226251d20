"""What release 2 gave a program, and the files that it wrote. Later releases must agree."""

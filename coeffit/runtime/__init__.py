"""What every command needs from the machine: files, progress, compiled code and workers."""

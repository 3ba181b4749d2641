"""The process and the machine: threads, devices, progress bars and the garbage collector."""

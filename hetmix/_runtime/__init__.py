"""What hetmix asks of the process: workers, progress, Ctrl-C, files and the compiler."""

"""What every package needs: arrays, blocks, argument checks, threads and files."""

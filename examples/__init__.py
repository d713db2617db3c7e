"""Example tank, rig, log and loop-list files; ``loopwright examples --to FOLDER`` copies them."""

"""`stack --esd`: the samples of the bursts' overlaps, and each pass's timing offset."""

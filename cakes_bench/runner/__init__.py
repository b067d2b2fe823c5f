"""Running an experiment: plan its jobs, run each in a process of its own, and there tune, time and score it."""

"""The machinery under a job: workers, cores, locks, publishing and the record of a run."""

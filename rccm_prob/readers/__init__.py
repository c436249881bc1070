"""Read the files that neuroimaging pipelines write: one module a format, one a step."""

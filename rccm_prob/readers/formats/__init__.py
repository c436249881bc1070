"""One module a format: from a file to its scans."""

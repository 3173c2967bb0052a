"""Where frames go: viewers, files and reports."""

"""The two HTML pages: the report of a build, and the page of a study. Internal."""

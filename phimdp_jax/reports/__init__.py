"""Reports: a folder is read into a study, which becomes tables, figures and one page."""

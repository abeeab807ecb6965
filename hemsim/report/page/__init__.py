"""`report.html`, a study's result as one file that needs no network.

Every page has the same order: the verdict, what was not checked, the picture that explains the
result, and then the tables. `layout` holds the form, `sections` the parts that pages share, and the
other modules one kind of page each.
"""

PAGE = "report.html"
# How a page that hemsim wrote begins.
OPENING = "<!DOCTYPE html>\n<!-- Written by hemsim. The next run here replaces it. -->\n"

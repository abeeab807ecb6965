"""Results as text, files, plots and a page.

Each study has a `*_text` module with its lines and tables, which the terminal and `page/` share.
Each writes the numbers to its own `precision`.
`outputs` says which files a study writes, and `folders` saves them.
"""

from collections.abc import Iterable

from hemsim.errors import InputError, quoted, suggest

PLOT_FORMATS = ("png", "svg", "pdf")
# In the metadata of a plot, with its name. It tells hemsim's plots from the user's own.
PLOT_STAMP = "hemsim {} plot, drawn with Matplotlib"
# The plots on which a violation is marked, by a word in the name of its limit.
_MARKED_ON = {
    "battery_empty": ("power", "soc"),
    "power_shortfall": ("power", "soc"),
    "final_soc": ("soc",),
    "cell": ("battery",),
    "temperature": ("battery",),
    "fuel": ("fuel",),
    "mass": ("fuel",),
    "angle": ("profile",),
    "lift": ("profile",),
}


def plots_marking(limit: str) -> tuple[str, ...]:
    """The first explains it best. A limit that belongs nowhere else is marked on the powers."""
    return next((plots for word, plots in _MARKED_ON.items() if word in limit), ("power",))


def plot_formats(given: Iterable[str]) -> tuple[str, ...]:
    """Each text may list several, with commas."""
    words = [word.strip(". ").lower() for text in given for word in text.split(",")]
    for word in words:
        if word not in PLOT_FORMATS:
            raise InputError(f"unknown format {quoted(word)}; {suggest(word, PLOT_FORMATS)}")
    return tuple(dict.fromkeys(words))

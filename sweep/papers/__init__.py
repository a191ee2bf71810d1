"""The results of the source papers, computed again. `sweep reproduce` runs them.

Each paper's module uses only the public interface, so it is also an example. It has a `TITLE`
and `PARTS`: functions that take a `Report`, add their checks to it, and return their figure.
"""

PAPERS = (
    "omaiye-mohd-2019",
    "shamad-mohd-2022",
    "mohd-et-al-2017",
    "godsoe-et-al-2017",
    "trehan-2007",
)

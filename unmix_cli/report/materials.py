"""What the page shows of each material, in one colour throughout: its map and its spectra."""

from collections import Counter

import numpy as np
from matplotlib.colors import to_rgba_array

from unmix_cli.io.libraries.library import Library
from unmix_cli.io.results.folder import ResultFolder
from unmix_cli.report.charts import spectra_chart
from unmix_cli.report.markup import NOTHING, Html, counted, image, note, swatch, tag
from unmix_cli.report.pictures import band_gallery, figure, leading_bands, picture
from unmix_cli.report.scales import fraction_scale
from unmix_cli.report.thumbnails import finite, map_thumbnail

# Matplotlib's categorical colours, without the greys that could pass for nodata.
_PALETTE = (
    "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#bcbd22",
    "#17becf", "#393b79", "#aec7e8", "#ffbb78", "#98df8a", "#ff9896", "#c5b0d5", "#637939",
    "#f7b6d2", "#e7ba52", "#9edae5", "#7b4173",
)  # fmt: skip
_OTHERS = "#ded8c8"


class Materials:
    """A result's abundances. Where colours run out, the rarest materials share one."""

    def __init__(self, result: ResultFolder) -> None:
        abundance = result.map("abundance")
        if abundance is None:
            raise ValueError("a result has an abundance map")
        self._names, self._abundances = result.materials, map_thumbnail(abundance)
        self._colours = [_OTHERS] * len(self._names)
        for k, colour in zip(leading_bands(self._abundances), _PALETTE, strict=False):
            self._colours[k] = colour

    def abundance_maps(self) -> Html:
        titles = list(map(swatch, self._colours, self._names))
        scale = fraction_scale(finite(self._abundances))
        return band_gallery(self._abundances, self._names, titles, scale, "abundance (fraction)")

    def dominant_figure(self) -> Html:
        """Each pixel in the colour of its most abundant material."""
        if len(self._names) < 2:
            return NOTHING
        palette = np.round(255 * to_rgba_array(self._colours)).astype(np.uint8)
        rgba = palette[self._abundances.argmax(axis=0)]
        rgba[np.isnan(self._abundances).any(axis=0)] = 0
        title = "Most abundant material"
        return figure(title, picture(rgba, title.lower()), self._legend(Counter()))

    def spectra(self, library: Library | None) -> Html:
        if library is None:
            return note("This result has no endmembers.csv.")
        colour_of = dict(zip(self._names, self._colours, strict=True))
        chart = spectra_chart(library, [colour_of[name] for name in library.names], _OTHERS)
        legend = self._legend(Counter(library.names))
        return tag("div.spectra", image(chart, "endmember spectra"), legend)

    def _legend(self, spectra: Counter[str]) -> Html:
        entries = [
            swatch(colour, f"{name} ({spectra[name]} spectra)" if spectra[name] > 1 else name)
            for name, colour in zip(self._names, self._colours, strict=True)
            if colour != _OTHERS
        ]
        if others := len(self._names) - len(entries):
            entries.append(swatch(_OTHERS, counted(others, "rarer material")))
        return tag("div.legend", *entries)

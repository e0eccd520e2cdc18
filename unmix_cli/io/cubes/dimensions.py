"""What the name of an array's dimension says that it runs along."""

import re

ROWS, COLS, BANDS, TIME = "rows", "columns", "bands", "time"

_NAMES = {
    ROWS: r"(ortho|projection)?y(dim|coordinate)?|lat(itude)?|northing|rows?|lines?|numberoflines"
    r"|downtrack|alongtrack|scans?",
    COLS: r"(ortho|projection)?x(dim|coordinate)?|lon(gitude)?|easting|col(umn)?s?|samples?"
    r"|pixels(perline)?|a?crosstrack",
    BANDS: r"(numberof|n)?bands?|channels?|(radiation)?wavelengths?(3d)?|wvl|wl|lambda|spectral",
    TIME: r"time|t|date",
}


def role_of(name: str) -> str | None:
    """ROWS, COLS, BANDS or TIME; None for a name such as `dim_0`."""
    letters = re.sub(r"[\W_]", "", name.lower())
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, letters)), None)

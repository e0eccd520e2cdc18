"""The metrics of `evaluate`, in the order it prints them, and what each one needs."""

_TRUTH = "--truth and a result folder"
_SPECTRA = "--truth, with endmembers.csv on the result's bands"

METRICS = {
    "abundance_rmse": _TRUTH,
    "abundance_mae": _TRUTH,
    "abundance_rmse_per_pixel": _TRUTH,
    "abundance_gmse2": _TRUTH,
    "coefficient_error": _TRUTH,
    "endmember_gmse2": _SPECTRA,
    "spectral_angle_deg": _SPECTRA,
    "pixel_spectral_angle_deg": "per-pixel spectra in the truth or the result",
    "nonlinearity_energy_rmse": "an energy map in both the truth and the result",
    "nonlinear_part_rmse": "--save-nonlinear-part for both the truth and the result",
    "reconstruction_error": "a residual map or --cube",
}

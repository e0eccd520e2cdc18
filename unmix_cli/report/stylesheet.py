"""The page's CSS. The body sets `--aspect`, a picture's width over its height."""

STYLESHEET = """
* { box-sizing: border-box; print-color-adjust: exact; }
html { background: #f3f4f6; color: #1c2430; color-scheme: light;
  font: 15px/1.45 system-ui, "Segoe UI", Roboto, "Helvetica Neue", Arial, sans-serif; }
body { --figure: 240px; max-width: 1200px; margin: 0 auto; padding: 28px 20px;
  overflow-wrap: anywhere; }
body.tall { --figure: 190px; }
body.wide { --figure: calc(105px * var(--aspect) + 130px); }
header p { margin: 0; color: #5b6573; font-size: 13px; letter-spacing: .08em;
  text-transform: uppercase; }
h1 { margin: 0 0 18px; font-size: 28px; }
h2 { margin: 0 0 14px; font-size: 19px; }
h3 { margin: 26px 0 6px; font-size: 16px; }
h2 + h3 { margin-top: 0; }
section, aside { margin-bottom: 16px; padding: 20px 24px; background: #fff;
  border: 1px solid #dfe3e8; border-radius: 8px; }
aside { background: #fff8e6; border-color: #e9c46a; border-left: 5px solid #d99a00; }
aside h2 { margin-bottom: 6px; font-size: 16px; }
aside ul { margin: 0; padding-left: 20px; white-space: pre-line; }
footer, .note, .unit { color: #5b6573; font-size: 13px; }
footer { text-align: center; }
.note { margin: 5px 0 0; }
summary { margin: 6px 0; color: #1f5f9e; cursor: pointer; }

dl { display: grid; grid-template-columns: fit-content(45%) 1fr; gap: 6px 18px; margin: 0;
  align-content: start; font-size: 14px; }
dt { color: #5b6573; }
dd { margin: 0; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th { color: #5b6573; font-weight: 500; text-align: left; }
th, td { padding: 5px 32px 5px 0; border-bottom: 1px solid #e4e7ec; vertical-align: top; }
.note + table, .note + .bands { margin-top: 10px; }
.beside { display: flex; flex-wrap: wrap; gap: 16px 48px; align-items: start; }
.beside dl { flex: 1 1 300px; padding-top: 5px; }

figure { min-width: 0; margin: 0; break-inside: avoid; }
figcaption { margin-bottom: 6px; font-size: 14px; font-weight: 600; }
img { display: block; width: 100%; }
.overview { display: flex; flex-wrap: wrap; gap: 20px 24px; margin-bottom: 14px; }
.overview > * { flex: 1 1 300px; }
.overview figure { max-width: calc(440px * var(--aspect)); }
.tall .overview figure { max-width: 220px; }
.wide .overview > * { flex-basis: var(--figure); max-width: none; }
.wide .overview dl { flex-basis: 100%; }
.gallery { display: grid; gap: 0 22px;
  grid-template-columns: repeat(auto-fill, minmax(min(var(--figure), 100%), 1fr)); }
body:not(.tall, .wide) .few { --figure: 300px; }
.gallery figure { display: grid; grid-row: span 2; grid-template-rows: subgrid;
  grid-template-columns: 100%; margin-bottom: 16px; }
.gallery figcaption { align-self: end; }
.gallery .chart { grid-column: span 2; }
.wide .gallery .chart { grid-column: auto; }
.wide .gallery:has(> .chart:first-child) { --figure: 420px; }
.charts { display: grid; gap: 0 22px; grid-template-columns: repeat(auto-fit, minmax(300px, 1fr)); }
.chart img { max-width: 640px; }
.found { display: flex; flex-wrap: wrap; gap: 12px 28px; }
.found figure { flex: 0 1 min(420px * var(--aspect), 500px); }
.found .chart { flex: 1 1 380px; }
.wide .found figure:not(.chart) { flex-basis: 100%; }
h2 + p { margin-top: -8px; }

.picture { position: relative; aspect-ratio: var(--aspect); outline: 1px solid #c9ced6;
  background: repeating-linear-gradient(45deg, #868c96 0 3px, #b4b9c1 3px 6px); }
.picture img { position: absolute; height: 100%; image-rendering: pixelated; }
.pin { position: absolute; width: 20px; height: 20px; margin: -10px; border: 1.5px solid #fff;
  border-radius: 50%; background: #000a; color: #fff; font-size: 11px; line-height: 17px;
  text-align: center; white-space: nowrap; }
.bar { margin: 8px 0 2px; }
.bands > .bar { max-width: 380px; margin: 0 0 12px; }
.ramp, .ticks { position: relative; margin: 0 10px; }
.ramp { filter: drop-shadow(0 0 .5px #1c2430) drop-shadow(0 0 .5px #868c96); }
.ramp img { height: 11px; }
.ticks { height: 20px; }
.ramp i { position: absolute; top: 0; width: 9px; height: 11px; }
.under { right: 100%; clip-path: polygon(0 50%, 100% 0, 100% 100%); }
.over { left: 100%; clip-path: polygon(100% 50%, 0 0, 0 100%); }
.ticks span { position: absolute; padding-top: 3px; transform: translateX(-50%);
  background: linear-gradient(#5b6573, #5b6573) top / 1px 4px no-repeat; font-size: 11.5px;
  white-space: nowrap; }
.unit { font-size: 12px; text-align: center; }

.named { display: inline-flex; gap: 6px; align-items: baseline; }
.named i { flex: none; width: 11px; height: 11px; border-radius: 2px; }
.legend { display: flex; flex-wrap: wrap; gap: 2px 14px; margin-top: 6px; font-size: 13px; }
.spectra { display: flex; flex-wrap: wrap; gap: 8px 20px; align-items: start; }
.spectra img { max-width: 840px; }
.spectra .legend { flex: 1 1 200px; flex-direction: column; font-size: 14px; }

@media (max-width: 760px) {
  section, aside { padding: 14px; }
  th, td { padding-right: 10px; }
  .gallery .chart { grid-column: 1 / -1; }
}
@media print { html { background: none; } h2, h3 { break-after: avoid; } }
"""

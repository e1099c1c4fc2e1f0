"""The report of a validation run: a self-contained HTML page, the same as JSON, and figure summaries."""

import base64
import io
import itertools
import json
import math
from dataclasses import asdict
from html import escape

import daoe
from daoe.storage import provenance
from validation.figures import summaries

FORMAT_VERSION = 1

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 78rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-bottom: 2px solid #ddd; margin-top: 2.5rem } h3 { margin: 0 0 .4rem; font-size: 1rem }
section { display: flex; flex-wrap: wrap; gap: 1.5rem; align-items: flex-start; margin: 1.6rem 0 }
section > div { flex: 1 1 34rem; overflow-x: auto } img { max-height: 19rem; max-width: 100% }
table { border-collapse: collapse; width: 100%; font-size: .88rem } small { color: #666; font-weight: normal }
th, td { text-align: left; vertical-align: top; padding: .3rem .5rem; border-bottom: 1px solid #e4e4e4 }
.number { white-space: nowrap; font-variant-numeric: tabular-nums } pre { white-space: pre-wrap }
.verdict { padding: .05rem .45rem; border-radius: .3rem; color: white; background: #777; white-space: nowrap }
.holds { background: #1b7a3d } .finding { background: #a86400 } .fails, .error { background: #b3261e }
"""


def write(folder, tier, claims):
    entries = [_entry(claim) for claim in claims]
    report = {
        "format": "daoe-validation-report",
        "format_version": FORMAT_VERSION,
        "package_version": daoe.__version__,
        "numerics_version": provenance.numerics_version(),
        "tier": tier,
        "claims": entries,
    }
    (folder / "report.json").write_text(json.dumps(report, indent=1, allow_nan=False), encoding="utf-8")
    (folder / "report.html").write_text(_page(report, claims), encoding="utf-8")
    for name, data in (item for claim in claims for item in claim.summaries.items()):
        (folder / "figures").mkdir(exist_ok=True)
        summaries.write(data, folder / "figures" / f"{name}.json", tier)


def _entry(claim):
    entry = {
        name: getattr(claim, name) for name in ("name", "topic", "statement", "verdict", "message", "seconds")
    }
    entry["checks"] = [
        {
            key: None if isinstance(v, float) and not math.isfinite(v) else v
            for key, v in asdict(check).items()
        }
        for check in claim.checks
    ]
    entry["figure"] = None
    if claim.figure:
        for axes in claim.figure.axes:
            if axes.get_legend_handles_labels()[0] and not axes.get_legend():
                axes.legend(frameon=False, fontsize=8)
        buffer = io.BytesIO()
        claim.figure.savefig(buffer, format="png", dpi=110)
        entry["figure"] = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    return entry


def _badge(verdict):
    return f'<span class="verdict {verdict}">{verdict}</span>'


def _section(claim, figure):
    rows = "".join(
        f'<tr><td>{escape(check.quantity)}</td><td class="number">{check.measured:.6g}</td>'
        f'<td class="number">{escape(check.expectation)}</td><td>{escape(check.origin)}</td>'
        f"<td>{_badge('holds' if check.holds else 'fails')}</td></tr>"
        for check in claim.checks
    )
    head = (
        "<tr><th>Quantity</th><th>Measured</th><th>Reference</th><th>Origin and tolerance</th><th></th></tr>"
    )
    return (
        f"<section><div><h3>{_badge(claim.verdict)} {escape(claim.statement)} "
        f"<small>{escape(claim.name)}, {claim.seconds:.0f} s</small></h3>"
        + (f"<table>{head}{rows}</table>" if rows else "")
        + (f"<pre>{escape(claim.message)}</pre>" if claim.message else "")
        + "</div>"
        + (f'<img src="{figure}" alt="{escape(claim.statement)}">' if figure else "")
        + "</section>"
    )


def _page(report, claims):
    contents, body = [], []
    pairs = zip(claims, report["claims"], strict=True)
    for number, (topic, group) in enumerate(itertools.groupby(pairs, key=lambda pair: pair[0].topic)):
        members = list(group)
        failed = any(claim.verdict in ("fails", "error") for claim, _ in members)
        contents.append(
            f'<p>{_badge("fails" if failed else "holds")} <a href="#t{number}">{escape(topic)}</a></p>'
        )
        body.append(f'<h2 id="t{number}">{escape(topic)}</h2>')
        body += [_section(claim, entry["figure"]) for claim, entry in members]
    verdicts = [claim.verdict for claim in claims]
    counts = ", ".join(f"{verdict}: {verdicts.count(verdict)}" for verdict in dict.fromkeys(verdicts))
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>daoe validation</title><style>{_STYLE}</style>"
        f"<h1>daoe validation, {report['tier']} tier</h1>"
        f"<p>{len(claims)} claims ({counts}). daoe {report['package_version']}, "
        f"numerics {report['numerics_version']}.</p>{''.join(contents)}{''.join(body)}</html>"
    )

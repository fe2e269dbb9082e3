"""This module makes a campaign's files: its JSON, its CSV, its figures and its page."""

import json
from collections.abc import Iterator

from testbed.config.campaign import in_words
from testbed.report import answer_figures, campaign_figures, campaign_text, html
from testbed.report.labels import axis_of
from testbed.report.style import image
from testbed.results import tables
from testbed.results.campaign import Campaign


def _is_a_repeat(campaign: Campaign, name: str) -> bool:
    """Tell whether the figure of that file name would repeat another plot of the page."""
    *held, key = campaign.points[0]["settings"]
    if name.endswith("-against-ROT"):
        return str(key).endswith("rot_db")
    return name.startswith("throughput-") and not held  # The page opens with it.


def campaign_files(campaign: Campaign) -> Iterator[tuple[str, bytes]]:
    """Yield each file's name in the campaign's folder, and its content. The page comes last."""
    yield "campaign.json", json.dumps(campaign.to_json(), indent=1).encode()
    yield "campaign.csv", campaign.to_csv().encode(errors="replace")
    pictures = []
    for name, title, figure in campaign_figures.plots(campaign):
        yield f"figures/{name}.pdf", image(figure, "pdf")
        if not _is_a_repeat(campaign, name):
            pictures.append(html.picture(title, "Whiskers are 95% intervals.", figure))
    bounds = campaign_text.bounds(campaign)
    page = html.render(
        "campaign",
        campaign=campaign,
        title="Campaign: " + "; ".join(axis_of(key)[0] for key in campaign.points[0]["settings"]),
        text=campaign_text,
        tables=tables,
        opening=answer_figures.over_points(campaign, bounds) if campaign.finished else None,
        figures=pictures,
        in_words=in_words,
    )
    yield "report.html", page.encode(errors="replace")

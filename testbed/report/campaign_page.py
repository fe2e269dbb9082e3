"""This module makes a campaign's files: its JSON, its CSV, its figures and its page."""

import json
from collections.abc import Iterator

from testbed.config.campaign import in_words
from testbed.report import campaign_figures, campaign_text, html
from testbed.report.style import image
from testbed.results.campaign import Campaign


def campaign_files(campaign: Campaign) -> Iterator[tuple[str, bytes]]:
    """Yield each file's name in the campaign's folder, and its content. The page comes last."""
    yield "campaign.json", json.dumps(campaign.to_json(), indent=1).encode()
    yield "campaign.csv", campaign.to_csv().encode(errors="replace")
    pictures = []
    for name, title, figure in campaign_figures.plots(campaign):
        yield f"figures/{name}.pdf", image(figure, "pdf")
        pictures.append(html.picture(title, "Whiskers are 95% intervals.", figure))
    finished = campaign.finished
    page = html.render(
        "campaign",
        campaign=campaign,
        campaign_text=campaign_text,
        figures=pictures,
        warnings=list(dict.fromkeys(text for point in finished for text in point["warnings"])),
        in_words=in_words,
    )
    yield "report.html", page.encode(errors="replace")

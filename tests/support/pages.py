"""Reads a page as a parser does, without running its script."""

import json
from html.parser import HTMLParser

HOSTILE = "</script><img src=x onerror=alert(1)><!--&amp;'\"$x^$"


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.rows, self._texts, self._scripts = [], [], [], []
        self._inside = None
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(" ".join(self._texts).split())
        self.data = json.loads(self._scripts[0])
        self.map = self.data["map"]

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self._inside = tag
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self._inside = None

    def handle_data(self, data):
        if self._inside == "script":
            self._scripts.append(data)
        elif self._inside != "style":
            self._texts.append(data)
        if self._inside == "td":
            self.rows[-1].append(data)

    def chart(self, name):
        return next(chart for chart in self.data["charts"] if chart["name"] == name)

    def series(self, chart, name):
        return next(series for series in self.chart(chart)["series"] if series["name"] == name)

    def table(self, title):
        """The headings and rows that the table's buttons copy and save."""
        return next(table["rows"] for table in self.data["tables"] if table["title"] == title)

    def interruptions(self, bus):
        """What the card of a bus says of when it went out and came back."""
        histories = self.map["histories"]
        own = histories["different"][histories["of_bus"][self.map["buses"].index(bus)]]
        return [text for _, text in own]

    def sources(self, step):
        """For each bus, the name of what feeds it; None if it is dead."""
        states = self.map["frames"][step]["states"]
        names = [None, *(device["name"] for device in self.map["devices"])]
        zones = zip(self.map["buses"], self.map["zones"], strict=True)
        return {bus: names[states[zone] // 2] for bus, zone in zones}

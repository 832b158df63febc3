"""How an analysis shows itself, in a terminal, a notebook and a page."""

from hetmix.analysis.result import Analysis, findings_of
from hetmix.reporting import terminal
from hetmix.reporting.page import html


class Renderer:
    def text(self, analysis: Analysis, full: bool) -> str:
        return terminal.text(findings_of(analysis), full)

    def notebook(self, analysis: Analysis) -> str:
        return html.notebook_summary(analysis)

    def page(self, analysis: Analysis) -> str:
        return html.page(analysis)

"""Reprs and the methods paragraph, which tell what an estimator has learned."""

from html import escape
from typing import Any

from sklearn.base import BaseEstimator

from .paragraph import methods_paragraph


class Described(BaseEstimator):
    """Adds facts about the fit to scikit-learn's repr."""

    def describe(self) -> str:
        """Describe the fitted cleaner, for the methods section of a paper.

        Returns
        -------
        text : str
            A paragraph with the versions, the method, its settings, the ocular
            references and what the fit found. After an empty line follow the works to
            cite, one a line.
        """
        self._check_fitted()
        return methods_paragraph(self, self._summary())

    def _check_fitted(self) -> None:
        raise NotImplementedError

    def _summary(self) -> dict[str, str]:
        raise NotImplementedError

    def _facts(self) -> dict[str, str]:
        raise NotImplementedError

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        call = super().__repr__(N_CHAR_MAX)
        facts = "; ".join(f"{key}: {value}" for key, value in self._facts().items())
        return f"<{call} | {facts}>" if facts else call

    def _repr_html_(self) -> str:
        facts = self._facts() or {"state": "not fitted"}
        rows = "".join(
            f"<tr><th>{escape(key)}</th><td>{escape(value)}</td></tr>"
            for key, value in facts.items()
        )
        title = f'<th colspan="2"><code>{escape(super().__repr__())}</code></th>'
        return f"<table><tr>{title}</tr>{rows}</table>"

    def _repr_mimebundle_(self, **kwargs: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

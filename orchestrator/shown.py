"""A result that reads well at a prompt and in a notebook."""


class Shown:
    """`repr` gives its verdict, and `print` or a notebook its tables too.

    The views are made of the upper packages' parts, so they are imported only when one is wanted.
    """

    __slots__ = ()

    def __repr__(self) -> str:
        from orchestrator.api.views import view_of

        return f"<{type(self).__name__} {view_of(self).brief()}>"

    def __str__(self) -> str:
        from orchestrator.api.views import view_of

        return view_of(self).text()

    def _repr_html_(self) -> str:
        from orchestrator.api.views import view_of

        return view_of(self).html()
